//go:build apachekafka

package produce

import (
	"fmt"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

func TestProducingWithoutAKeyToACompactedTopic(t *testing.T) {
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 3, "cleanup.policy=compact")
	all := messages(5000)
	var bad []int
	for i, m := range all {
		if m.Key == nil {
			bad = append(bad, i)
		}
	}
	refused := deliver(w, newProducer(w, topic, "zstd"), all, bad...)
	if reason := refused[0]; !strings.Contains(fmt.Sprint(reason), "without key") {
		t.Errorf("the reason is %q", reason)
	}
	wantDelivered(w, topic, all, bad...)
}
