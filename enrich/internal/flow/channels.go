package flow

import "context"

// QueueLength is how many batches lie between two stages at most.
const QueueLength = 2

// Send waits until out takes v, or ctx ends.
func Send[T any](ctx context.Context, out chan<- T, v T) error {
	select {
	case out <- v:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Each calls f with what comes from in, until that is closed.
func Each[T any](ctx context.Context, in <-chan T, f func(T) error) error {
	for {
		select {
		case v, open := <-in:
			if !open {
				return nil
			}
			if err := f(v); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// A Signal wakes the goroutine that receives from it.
type Signal chan struct{}

// NewSignal returns a signal that is not raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise never waits. Signals that the receiver has not yet seen count as one.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// AtOnce is a channel that is always ready.
var AtOnce <-chan struct{} = closed()

func closed() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}
