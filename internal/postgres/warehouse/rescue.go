package warehouse

import (
	"context"
	"slices"
)

// The bounds of one step of a rescue, which is in vain whenever its records are simply bad.
const (
	mostRescueRecords = 500_000 // loaded, over all tries
	mostGuesses       = 256     // that fail in a row
)

// rescue loads those of the curable records that pass on top of what is loaded, and takes them out of refused.
func (s *search) rescue(ctx context.Context, refused refusals) error {
	steps := []func(context.Context, []int, refusals) error{s.backwards, s.eliminate, s.forwards, s.guess}
	for {
		before := len(refused)
		for _, step := range steps {
			if err := step(ctx, refused.curable(), refused); err != nil {
				return err
			}
		}
		if len(refused) == before {
			return nil
		}
	}
}

// backwards finds the children of parents that are loaded by now, and chains in which each child precedes its parent.
func (s *search) backwards(ctx context.Context, suspects []int, refused refusals) error {
	slices.Reverse(suspects)
	return s.forwards(ctx, suspects, refused)
}

func (s *search) forwards(ctx context.Context, suspects []int, refused refusals) error {
	_, err := s.sweep(ctx, suspects, checked, refused)
	return err
}

// eliminate finds cycles, and trees in any order. It loads all suspects at once, and drops those that have had the
// same error alone as all have together: what such a record lacks, no other suspect supplies. Its children then fail
// in the same way.
func (s *search) eliminate(ctx context.Context, suspects []int, refused refusals) error {
	for loaded := 0; len(suspects) > 1 && loaded < mostRescueRecords; loaded += len(suspects) {
		why, err := s.admit(ctx, suspects, refused)
		if why == nil {
			return err
		}
		before := len(suspects)
		suspects = slices.DeleteFunc(suspects, func(record int) bool {
			return why.like(refused[record]) && why.Detail == refused[record].Detail
		})
		if len(suspects) == before {
			break
		}
	}
	return nil
}

// guess is for errors that do not tell records apart, as those of a foreign key do not for a user who may not read the
// table. It tries the likely sets: a few neighbours, and all but one.
func (s *search) guess(ctx context.Context, suspects []int, refused refusals) error {
	const mostNeighbours = 6
	misses := 0
	for first := 0; first < len(suspects) && misses < mostGuesses; first++ {
		for end := first + 2; end <= min(first+mostNeighbours, len(suspects)); end++ {
			why, err := s.admit(ctx, suspects[first:end], refused)
			if err != nil {
				return err
			}
			if why == nil {
				misses = 0
				first = end - 1
				break
			}
			misses++
		}
	}

	suspects = refused.curable()
	if len(suspects) < 3 || len(suspects) > mostGuesses {
		return nil
	}
	for i := range slices.Backward(suspects) {
		why, err := s.admit(ctx, slices.Concat(suspects[:i], suspects[i+1:]), refused)
		if why == nil {
			return err
		}
	}
	return nil
}

// admit loads a set of refused records, which are then refused no longer, or returns why it cannot.
func (s *search) admit(ctx context.Context, records []int, refused refusals) (*refusal, error) {
	why, err := s.load(ctx, records, checked)
	if why != nil || err != nil {
		return why, err
	}
	for _, record := range records {
		delete(refused, record)
	}
	return nil, nil
}
