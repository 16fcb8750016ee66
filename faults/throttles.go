//go:build linux

package main

import (
	"encoding/binary"
	"io"
	"sync"
	"sync/atomic"

	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// throttleCounts are the replies on the proxied connections in which a broker has named a throttle time.
// They prove that a quota took hold, whatever enrichd makes of it.
type throttleCounts struct{ produces, fetches atomic.Int64 }

// counter returns nil for requests that no quota of bytes applies to.
func (c *throttleCounts) counter(requests kmsg.Key) *atomic.Int64 {
	switch requests {
	case kmsg.Produce:
		return &c.produces
	case kmsg.Fetch:
		return &c.fetches
	default:
		return nil
	}
}

func (c *throttleCounts) count(requests kmsg.Key) int64 { return c.counter(requests).Load() }

// tap follows one connection.
func (c *throttleCounts) tap() (requests, replies io.Writer) {
	var awaited sync.Map // an empty kmsg.Response for each correlation ID
	onRequest := func(frame kbin.Reader) {
		key := kmsg.Key(frame.Int16())
		version := frame.Int16()
		if c.counter(key) != nil {
			response := key.Response()
			response.SetVersion(version)
			awaited.Store(frame.Int32(), response)
		}
	}
	onReply := func(frame kbin.Reader) {
		found, ok := awaited.LoadAndDelete(frame.Int32())
		if !ok {
			return
		}
		response := found.(kmsg.Response)
		if response.IsFlexible() {
			kmsg.SkipTags(&frame)
		}
		if response.ReadFrom(frame.Src) != nil {
			return
		}
		if millis, _ := response.(kmsg.ThrottleResponse).Throttle(); millis > 0 {
			c.counter(kmsg.Key(response.Key())).Add(1)
		}
	}
	return &frameWriter{handle: onRequest}, &frameWriter{handle: onReply}
}

// A frameWriter splits a stream into Kafka's frames, each of which follows its length.
type frameWriter struct {
	handle  func(frame kbin.Reader)
	pending []byte
}

func (w *frameWriter) Write(data []byte) (int, error) {
	const header = 4
	w.pending = append(w.pending, data...)
	for len(w.pending) >= header {
		end := header + int(binary.BigEndian.Uint32(w.pending))
		if len(w.pending) < end {
			break
		}
		w.handle(kbin.Reader{Src: w.pending[header:end]})
		w.pending = w.pending[end:]
	}
	return len(data), nil
}
