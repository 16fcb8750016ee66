//go:build linux

package main

import (
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/sandbox"
)

func TestOnlyThrottledRepliesAreCounted(t *testing.T) {
	cluster, err := kfake.NewCluster(kfake.NumBrokers(1))
	if err != nil {
		t.Fatal(err)
	}
	defer cluster.Close()
	proxy, err := sandbox.StartProxy(cluster.ListenAddrs()[0])
	if err != nil {
		t.Fatal(err)
	}
	defer proxy.Close()
	var counts throttleCounts
	proxy.Tap(counts.tap)
	client, err := kgo.NewClient(kgo.SeedBrokers(proxy.Addr()))
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()

	for _, millis := range []int32{0, 1, 0, 1} {
		cluster.ControlKey(kmsg.Fetch.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
			response := request.ResponseKind().(*kmsg.FetchResponse)
			response.ThrottleMillis = millis
			// The reply is larger than one read of the proxy.
			large := kmsg.FetchResponseTopicPartition{RecordBatches: make([]byte, 200_000)}
			response.Topics = []kmsg.FetchResponseTopic{{Partitions: []kmsg.FetchResponseTopicPartition{large}}}
			return response, nil, true
		})
		if _, err := client.SeedBrokers()[0].Request(t.Context(), kmsg.NewPtrFetchRequest()); err != nil {
			t.Fatal(err)
		}
	}
	fetches := counts.count(kmsg.Fetch)
	produces := counts.count(kmsg.Produce)
	if fetches != 2 || produces != 0 {
		t.Errorf("counted %d fetches and %d produces, want 2 and 0", fetches, produces)
	}
}
