package sink

import (
	"context"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/data/deadletter"
)

// A mixedOutput writes tables and topics. Rows can be rolled back and messages cannot, so messages leave as late as
// they can without being lost: when the tables have accepted the rows, and before COMMIT.
//
//  1. Records that a topic is sure to refuse are excluded from the tables.
//  2. A transaction loads the rows, and checks the deferred constraints.
//  3. The messages of the accepted records are sent.
//  4. The transaction commits, with the checkpoints.
//
// If step 3 is slow, or a broker refuses a message after all, the transaction is rolled back. The messages go on
// without it, so no lock waits for Kafka. Then the rows are loaded again, less those of the refused records, and no
// message is sent twice. Tables get their rows exactly once, and topics at least once.
type mixedOutput struct {
	*topics
	tables *tableOutput

	sending *sending // the last one, until its result is taken
	inGate  bool     // messages have left that are not committed
}

// A delivery is what has become of a chunk's messages, over all its transactions. Records go by their numbers.
type delivery struct {
	from    int32 // the first record
	sent    []bool
	refused map[int32]*deadletter.Cause
}

// A sending is step 3, which has its own goroutine since it may outlast its transaction. That goroutine owns the
// topics, inGate and the chunks' deliveries until done is closed.
type sending struct {
	done     chan struct{}
	complete bool // every message is acknowledged
	err      error
}

// sendPatience is how long a transaction waits for Kafka. Other instances soon take an idle one for stalled.
const sendPatience = 2 * time.Second

func (o *mixedOutput) Formats() []RowFormat {
	formats := slices.Clone(o.topics.Formats())
	for _, part := range o.tables.parts {
		formats[part] = o.tables.formats[part]
	}
	return formats
}

func (o *mixedOutput) Send(context.Context, []*Chunk) (sent bool, err error) { return false, nil }

func (o *mixedOutput) Commit(ctx context.Context, chunks []*Chunk) error {
	o.begin(ctx)
	for _, c := range chunks {
		if c.delivery == nil {
			o.screen(ctx, c)
		}
	}
	err := o.tables.commit(ctx, chunks, o)
	if o.inGate && !slices.ContainsFunc(chunks, (*Chunk).isAheadOfCommit) {
		o.inGate = false
		o.gate.Release(1)
	}
	return err
}

// isAheadOfCommit reports whether messages have left for records that have yet to be committed.
func (c *Chunk) isAheadOfCommit() bool {
	d := c.delivery
	return !c.Committed && !c.Lease.Ended() && slices.Contains(d.sent[int32(c.From)-d.from:], true)
}

// screen is step 1.
func (o *mixedOutput) screen(ctx context.Context, c *Chunk) {
	c.delivery = &delivery{from: int32(c.From), sent: make([]bool, c.To-c.From), refused: map[int32]*deadletter.Cause{}}
	defer o.reset()
	for n := range c.units() {
		r := recordRef{chunk: c, unit: n}
		if cause := o.add(ctx, r); cause != nil {
			c.delivery.refused[r.record()] = cause
		}
	}
}

// deliver starts step 3.
func (o *mixedOutput) deliver(ctx context.Context, accepted []recordRef) bool {
	unsent := slices.DeleteFunc(accepted, func(r recordRef) bool { return *r.sent() })
	if len(unsent) == 0 {
		return true
	}
	s := &sending{done: make(chan struct{})}
	o.sending = s
	go func() {
		defer close(s.done)
		s.complete, s.err = o.send(ctx, unsent)
	}()
	select {
	case <-s.done:
		return s.complete
	case <-time.After(sendPatience):
		return false
	}
}

func (o *mixedOutput) await() error {
	s := o.sending
	if s == nil {
		return nil
	}
	<-s.done
	o.sending = nil
	return s.err
}

func (r recordRef) sent() *bool {
	d := r.chunk.delivery
	return &d.sent[r.record()-d.from]
}

func (o *mixedOutput) send(ctx context.Context, records []recordRef) (complete bool, err error) {
	if !o.inGate {
		if err := o.gate.Acquire(ctx, 1); err != nil {
			return false, err
		}
		o.inGate = true
	}
	// A rebalance may have taken a partition meanwhile. Its next owner sends its messages, so its rows must not commit.
	if slices.ContainsFunc(records, func(r recordRef) bool { return r.chunk.Lease.Ended() }) {
		return false, nil
	}
	defer o.reset()
	complete = true
	reject := func(r recordRef, cause *deadletter.Cause) {
		r.chunk.delivery.refused[r.record()] = cause
		complete = false
	}
	for _, r := range records {
		if cause := o.add(ctx, r); cause != nil { // a topic's settings have changed
			reject(r, cause)
		}
	}
	if !complete { // the tables may refuse other records without these
		return false, nil
	}
	if err := o.produce(ctx, reject); err != nil {
		return false, err
	}
	for _, r := range records {
		*r.sent() = true
	}
	return complete, nil
}
