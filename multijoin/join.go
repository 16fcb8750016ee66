package multijoin

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// ErrDamaged is wrapped by the error for a run that is missing, cut short or changed.
var ErrDamaged = spill.ErrDamaged

// ErrLate is wrapped by the error for a record that breaks the promise of a watermark, or whose time is out of range.
var ErrLate = errors.New("the record is behind the watermark")

// A Join is a running plan. Its owner calls Add or AddBatch for records, Advance as watermarks move, and Merge in
// between. After an error it can only be closed. Stats may be called from any goroutine.
type Join struct {
	options   Options
	settings  Settings
	score     func(groupView) float64                                  // the flush policy
	victims   func(s *bandStore, bytes int) (input int, nodes []*node) // chooses what a band join flushes
	operators []*operator
	streams   []streamInput
	groups    int // of all operators
	emit      func(Time, []Part) error
	parts     []Part
	single    Batch // for Add
	horizon   Time
	err       error
	closed    bool

	now           time.Time // as of the last tick
	intervalStart time.Time // of the statistics
	addedAt       time.Time // when records were last added
	added         int64     // records in all
	addedBefore   int64     // records before intervalStart
	needsAdvance  bool      // a record has been added since the last Advance

	resident           int64 // bytes of memory in the stores
	leaving            int64 // bytes of memory on their way to disk
	overhead           int64 // bytes of memory that describe the runs
	largestBody        int   // of the records so far
	flushAtBytes       int64
	diskBytes, spilled int64
	dir                *spill.Dir
	flushes            []*flush // sent to the writer, and not yet collected
	toWriter           chan *flush
	writer             sync.WaitGroup

	manager
	buffers

	mu             sync.Mutex // guards published, which is all that other goroutines read
	published      Stats
	publishedAt    time.Time
	publishedMerge bool // published shows a merge in progress
}

// A streamInput is where a stream's records go.
type streamInput struct {
	op    *operator
	input int
}

// New returns a Join that calls emit for each result, with the base record's time and a part for each stream.
// The parts are valid during the call, which must not use the Join.
func New(conditions []Condition, emit func(Time, []Part) error, settings Settings, options Options) (*Join, error) {
	operators, err := compile(conditions)
	if err != nil {
		return nil, err
	}
	if options, err = options.withDefaults(); err != nil {
		return nil, err
	}
	j := &Join{
		options:   options,
		operators: operators,
		streams:   []streamInput{{operators[0], 0}},
		emit:      emit,
		victims:   bandVictims,
		parts:     make([]Part, len(conditions)+1),
		horizon:   2 * MinTime,
		toWriter:  make(chan *flush, 64),
		manager:   manager{diskRate: initialDiskRate, workPerStep: workPerStep, maxRuns: maxRuns},
	}
	if err := j.Tune(settings); err != nil {
		return nil, err
	}
	j.startOperators()
	j.now = j.options.now()
	j.intervalStart = j.now
	j.dir = spill.NewDir(j.options.Dir)
	j.writer.Go(func() { write(j.dir, j.toWriter) })
	j.publish(true)
	return j, nil
}

// startOperators gives the operators their groups, chains them, and notes which input each stream feeds.
func (j *Join) startOperators() {
	// Small groups let a policy choose finely, and large ones make runs that are worth a file.
	const groupBytes, minGroups, maxGroups = 192 << 10, 4, 64
	operatorBytes := j.settings.Memory / int64(len(j.operators))
	groups := int(min(max(operatorBytes/groupBytes, minGroups), maxGroups))
	for i, op := range j.operators {
		op.start(j, groups)
		if i > 0 {
			j.operators[i-1].above = op
		}
		for input := 1; input < len(op.inputs); input++ {
			j.streams = append(j.streams, streamInput{op, input})
		}
		j.groups += len(op.groups)
	}
}

// Tune changes the settings. With less memory, the next record sets off a flush.
func (j *Join) Tune(settings Settings) error {
	settings, err := settings.withDefaults()
	if err != nil {
		return err
	}
	j.settings = settings
	j.score = policies[settings.Policy]
	j.flushAtBytes = int64(settings.FlushAt * float64(j.stateBytes()))
	j.files.Limit = 2 * j.fanIn()
	return nil
}

// Close removes the runs. Results that are still on disk are never emitted. A second call does nothing.
func (j *Join) Close() error {
	if j.closed {
		return nil
	}
	j.closed = true
	if j.current != nil {
		j.current.stop()
	}
	close(j.toWriter)
	j.writer.Wait()
	return j.dir.Close()
}

func (j *Join) fail(err error) {
	if j.err == nil {
		j.err = err
	}
}

// Add joins a record, which it copies. A record from before its stream's watermark is refused, and the Join goes on.
func (j *Join) Add(stream int, r Record) error {
	j.single.Reset()
	j.single.Append(r)
	return j.AddBatch(stream, &j.single)
}

// AddBatch is Add for many records, and much faster with large state. If one of them is late, all are refused.
func (j *Join) AddBatch(stream int, b *Batch) error {
	if stream < 0 || stream >= len(j.streams) {
		return fmt.Errorf("there is no stream %d: the join has the streams 0 to %d", stream, len(j.streams)-1)
	}
	s := j.streams[stream]
	in := s.op.inputs[s.input]
	for _, it := range b.items {
		outOfRange := it.time < MinTime || it.time > MaxTime
		if outOfRange || it.time-in.after < in.frontier {
			return fmt.Errorf("stream %d at %d: %w", stream, it.time, ErrLate)
		}
		j.largestBody = max(j.largestBody, it.end-it.start)
	}
	if !j.needsAdvance && len(b.items) > 0 {
		j.tick()
		j.needsAdvance = true
	}
	j.added += int64(len(b.items))
	s.op.arriveAll(s.input, b)
	j.deliver()
	return j.err
}

// deliver empties the operators' inboxes from the lowest up, so that every result goes as far as it can.
func (j *Join) deliver() {
	for _, op := range j.operators {
		op.deliver()
	}
}

// Advance takes, for each stream, a time before which it will have no more records. It emits the unmatched
// tuples in memory whose windows have closed, and drops state that has expired. No watermark ever goes back.
func (j *Join) Advance(watermarks []Time) error {
	if len(watermarks) < len(j.streams) {
		return fmt.Errorf("each of the %d streams needs a watermark, and there are %d", len(j.streams), len(watermarks))
	}
	j.tick()
	for stream, s := range j.streams {
		in := s.op.inputs[s.input]
		watermark := min(max(watermarks[stream], MinTime), MaxTime)
		in.frontier = max(in.frontier, watermark-in.after)
	}
	j.collect(false)
	j.advance()
	j.publish(false)
	return j.err
}

// advance applies the frontiers from the lowest operator up: the horizon of each is the frontier of the next one's
// input 0. It also notes whether results are left on disk.
func (j *Join) advance() {
	if j.needsAdvance {
		j.addedAt = j.now
		j.needsAdvance = false
	}
	due := false
	for _, op := range j.operators {
		j.horizon = op.advance()
		if op.above != nil {
			op.above.inputs[0].frontier = max(op.above.inputs[0].frontier, j.horizon)
		}
		due = due || slices.ContainsFunc(op.groups, (*group).due)
	}
	if !due {
		j.unsettledAt = time.Time{}
	} else if j.unsettledAt.IsZero() {
		j.unsettledAt = j.now
	}
}

// Horizon returns a base time before which all results have been emitted.
func (j *Join) Horizon() Time { return max(j.horizon, MinTime) }

// output emits a final result, and credits it to the groups that it has come through.
func (j *Join) output(time Time, body string) {
	for stream := range j.parts {
		var part string
		part, body = cutSized(body)
		j.parts[stream] = readPart(part)
		if s := j.streams[stream]; s.input == 1 && part != "" {
			s.op.groups[part[0]].stats.now.global++
		}
	}
	if j.err == nil {
		j.err = j.emit(time, j.parts)
	}
}
