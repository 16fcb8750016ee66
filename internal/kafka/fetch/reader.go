package fetch

import (
	"context"
	"sync"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// Options configure a Reader.
type Options struct {
	// BufferBytes bounds the fetched, unpolled bytes, replies in flight included.
	// Brokers never split a producer's batch, so each request may exceed its
	// part by one such batch. Feed.Need may overdraw it by 8 MiB, and half-polled
	// compressed batches may hold another 8 MiB or half of BufferBytes, whatever
	// the number of feeds.
	BufferBytes int
	// BatchBytes is about the Size of a full Batch, unless one record is larger.
	BatchBytes int
	// Now stamps the times that Feed.EmptyUntil returns, and nothing else. The Reader's goroutines call it
	// concurrently. Nil is time.Now.
	Now func() time.Time
}

// Reader fetches partitions ahead of their consumer.
//
// One goroutine, the consumer, calls Open and the feeds' Poll, Need and Close.
// The Reader owns a scheduler goroutine, and one more for each request in flight.
// They meet the consumer under mu, which is never held during I/O or decoding.
type Reader struct {
	client  *conn.Client
	options Options
	outage  *backoff.Outage
	ready   chan struct{} // for the consumer
	wake    chan struct{} // for the scheduler
	stop    context.CancelFunc
	running sync.WaitGroup

	// The consumer's own.
	scratch scratch
	parked  int // the memory that the cursors hold between polls

	mu        sync.Mutex
	feeds     []*Feed
	fetched   int // the cost of all chunks, of the backlog requests in flight, and of oversized
	oversized int // the Size of a huge Batch until the next Poll, so that no second is fetched while it is in use
	inFlight  map[route]bool
	quotas    map[string]quota // by broker
	locating  bool             // a metadata request is in flight
	failing   int              // feeds with failures
	arrivals  uint64           // counts the chunks, to order the feeds
}

// NewReader returns a reader without feeds.
func NewReader(c *conn.Client, options Options) *Reader {
	options.BufferBytes = max(options.BufferBytes, 4<<10)
	if options.Now == nil {
		options.Now = time.Now
	}
	ctx, stop := context.WithCancel(context.Background())
	r := &Reader{
		client:   c,
		options:  options,
		outage:   c.NewOutage("Kafka input"),
		ready:    make(chan struct{}, 1),
		wake:     make(chan struct{}, 1),
		stop:     stop,
		scratch:  scratch{batchBytes: min(options.BatchBytes, 1<<30)},
		quotas:   make(map[string]quota),
		inFlight: make(map[route]bool),
	}
	r.running.Go(func() { r.schedule(ctx) })
	return r
}

// Close stops all fetching, without waiting for any broker.
func (r *Reader) Close() {
	r.stop()
	r.running.Wait()
	r.client.DropOutage(r.outage)
}

// Ready is signalled when some feed may have something to poll. It holds at most
// one signal.
func (r *Reader) Ready() <-chan struct{} { return r.ready }

// Open starts to fetch p from offset. topicID is the Topic.ID that the offset
// belongs to; with "", the feed keeps to the first one that it sees.
func (r *Reader) Open(p kafka.Partition, topicID string, offset int64) *Feed {
	return r.Resume(p, topicID, offset, Position{Epoch: conn.NoEpoch})
}

// Resume is Open for a partition that has been read before, up to a position at or after offset. If the log has lost
// records before that position meanwhile, the feed fails with a *TruncatedError.
func (r *Reader) Resume(p kafka.Partition, topicID string, offset int64, read Position) *Feed {
	f := &Feed{
		reader:    r,
		partition: p,
		topicID:   topicID,
		epochs:    epochs{leader: conn.NoEpoch, read: read.Epoch},
		fetchAt:   offset,
		walker:    walker{position: offset},
	}
	if read.Epoch != conn.NoEpoch {
		f.resumed = read.Offset
		f.history = []Position{read}
	}
	f.end.Store(-1)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.feeds = append(r.feeds, f)
	signal(r.wake)
	return f
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
