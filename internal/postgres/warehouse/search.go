package warehouse

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sort"

	"github.com/jackc/pgx/v5/pgconn"
)

// A target is what a search tries sets of records on, within one transaction. Records go by their numbers.
type target interface {
	// load adds records to those that are loaded, in the order given, or adds none and returns why.
	load(ctx context.Context, records []int, deferred checks) (*refusal, error)
	// check checks the deferred constraints for what is loaded.
	check(ctx context.Context) (*refusal, error)
	// rewind takes back all that is loaded.
	rewind(ctx context.Context) error
}

// checks says whether a load also checks the deferred constraints.
type checks bool

const (
	checked   checks = true
	unchecked checks = false
)

// A refusal is the error for a set of records.
type refusal struct {
	*pgconn.PgError
	output    *output // at fault; nil if that is not known yet
	late      bool    // it came when all rows of the set were in
	curable   bool    // with more records the set might have passed, as a child does with its parent
	reachesOn bool    // those may be anywhere in the stream: it is from a foreign key or a deferred constraint
	atCommit  bool
}

// A search finds the records that a target refuses, and leaves all others loaded, in their order. It knows nothing
// of tables.
//
// The simple way is a sweep: load runs of records, and halve a run that fails until one record is left. But that
// refuses a child whose parent is in a later run, and every member of a cycle. So a search has three steps:
//
//  1. together: sweep out only the records that no other can help, and check the rest as a whole. That usually passes.
//  2. Else sweep with all checks. What it accepts is sound; of what it refuses, some is curable.
//  3. rescue (rescue.go): on top of that, find which of the curable records pass after all. Those that do not are
//     excluded for good, and step 1 loads the others in their order.
//
// Whatever it leaves loaded has passed all checks. Which sets pass is all that it can learn, so it may miss the largest
// set: cycles among many bad records, whose errors do not tell them apart, would take exponential time.
type search struct {
	target     target
	longestRun int
	ordered    bool // a record must never be left loaded behind a later one
	inPasses   bool // a load goes through its records several times, so an error may hide that of an earlier record

	tries int
}

// refusals are by record.
type refusals map[int]*refusal

// without returns the records that are not refused.
func (r refusals) without(records []int) []int {
	return slices.DeleteFunc(slices.Clone(records), func(record int) bool { return r[record] != nil })
}

func (r refusals) curable() []int {
	records := slices.Sorted(maps.Keys(r))
	return slices.DeleteFunc(records, func(record int) bool { return !r[record].curable })
}

// mostTries bounds a search to a few seconds. A sweep of smallRecords needs fewer.
const mostTries = 10_000

var errLongSearch = errors.New("too many records are refused for one transaction")

// run searches among the records from 0 up to a count.
func (s *search) run(ctx context.Context, count int) (refusals, error) {
	const mostRounds = 4
	all := make([]int, count)
	for i := range all {
		all[i] = i
	}
	excluded := refusals{}
	for round := 1; ; round++ {
		records := excluded.without(all)
		refused, done, err := s.together(ctx, records)
		if err == nil && !done {
			refused, done, err = s.apart(ctx, records, excluded, round == mostRounds)
		}
		if err != nil {
			return nil, err
		}
		if done {
			maps.Copy(refused, excluded)
			return refused, nil
		}
		if err := s.target.rewind(ctx); err != nil {
			return nil, err
		}
	}
}

// together is step 1. It reports whether the records that it has not refused are loaded and checked.
func (s *search) together(ctx context.Context, records []int) (refused refusals, done bool, err error) {
	refused = refusals{}
	skipped, err := s.sweep(ctx, records, unchecked, refused)
	if err != nil {
		return nil, false, err
	}
	for skipped {
		rest := refused.without(records)
		why, err := s.loadAfresh(ctx, rest)
		hidesItsRecord := why != nil && (why.late || s.inPasses)
		if err != nil || hidesItsRecord {
			return nil, false, err
		}
		if why == nil {
			break
		}
		// A record conflicts with one in a run that was skipped.
		if err := s.refuseFirst(ctx, rest, why, refused); err != nil {
			return nil, false, err
		}
	}
	why, err := s.target.check(ctx)
	return refused, why == nil, err
}

// refuseFirst finds the record at which a load of them all has failed, by the shortest prefix that fails early.
func (s *search) refuseFirst(ctx context.Context, records []int, why *refusal, refused refusals) (err error) {
	first := sort.Search(len(records)-1, func(last int) bool {
		var prefix *refusal
		if err == nil {
			prefix, err = s.loadAfresh(ctx, records[:last+1])
		}
		return prefix != nil && !prefix.late
	})
	refused[records[first]] = why
	return err
}

// apart is steps 2 and 3. Unless it reports that the search is done, it has added to the excluded records.
func (s *search) apart(ctx context.Context, records []int, excluded refusals, last bool) (refusals, bool, error) {
	refused := refusals{}
	if err := s.target.rewind(ctx); err != nil {
		return nil, false, err
	}
	if _, err := s.sweep(ctx, records, checked, refused); err != nil {
		return nil, false, err
	}
	suspects := refused.curable()
	if last && s.ordered {
		return refused, true, nil
	}
	if err := s.rescue(ctx, refused); err != nil {
		return nil, false, err
	}
	if last || len(refused.curable()) == len(suspects) {
		return refused, true, nil
	}

	// A suspect that now fails early conflicts with a later record, which should give way to it. So it is excluded
	// only if nothing else is.
	failing := slices.DeleteFunc(suspects, func(record int) bool { return refused[record] == nil })
	for record, why := range refused {
		if why.late {
			excluded[record] = why
		}
	}
	if len(excluded.without(records)) == len(records) {
		for _, record := range failing {
			excluded[record] = refused[record]
		}
	}
	return nil, false, nil
}

// sweep loads records in runs, half as long after a refusal and twice as long after a success, and notes those that
// are refused in a run of their own. Unchecked, it skips a run whose refusal is curable, and reports whether it has.
func (s *search) sweep(ctx context.Context, records []int, deferred checks, refused refusals) (bool, error) {
	skipped := false
	run := len(records)
	for len(records) > 0 {
		run = min(run, len(records), s.longestRun)
		why, err := s.load(ctx, records[:run], deferred)
		switch {
		case err != nil:
			return false, err
		case why == nil || why.curable && deferred == unchecked:
			skipped = skipped || why != nil
			for _, record := range records[:run] {
				delete(refused, record)
			}
			records = records[run:]
			run *= 2
		case run > 1:
			run /= 2
		default:
			refused[records[0]] = why
			records = records[1:]
		}
	}
	return skipped, nil
}

func (s *search) loadAfresh(ctx context.Context, records []int) (*refusal, error) {
	if err := s.target.rewind(ctx); err != nil || len(records) == 0 {
		return nil, err
	}
	return s.load(ctx, records, unchecked)
}

func (s *search) load(ctx context.Context, records []int, deferred checks) (*refusal, error) {
	s.tries++
	if s.tries > mostTries {
		return nil, errLongSearch
	}
	return s.target.load(ctx, records, deferred)
}
