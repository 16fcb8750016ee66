package source

import (
	"context"
	"errors"
)

// pollDeduped is pollSingle for a stream with `dedupe`.
//
// If retention has deleted records of the rebuild, the task is opened again, and then starts at those that are left.
func (s *Source) pollDeduped(ctx context.Context, t *task) (sent bool, err error) {
	tr := t.tracks[0]
	if s.atEnd(tr) {
		return false, nil
	}
	fetched, err := s.pollTrack(t, tr)
	if _, ofRebuild := errors.AsType[rebuildError](err); ofRebuild {
		s.deleted[tr.partition] = err
		s.renew(t)
		return false, nil
	}
	if fetched == nil {
		return false, err
	}
	if s.atEnd(tr) {
		tr.feed.Close()
	}
	steps, err := s.intake.ReadSingle(ctx, t.join, 0, fetched)
	for _, step := range steps {
		if err := s.sendStep(ctx, t, step); err != nil {
			return false, err
		}
	}
	return true, err
}

// skipDeleted tells a task that is being opened what pollDeduped has found of a track.
func (s *Source) skipDeleted(t *task, track int) {
	partition := t.tracks[track].partition
	lost := s.deleted[partition]
	delete(s.deleted, partition)
	deleted, found := errors.AsType[rebuildError](lost)
	next, committed := t.join.Offsets(track)
	if found && next < deleted.Start && deleted.Start <= committed {
		t.join.SkipDeleted(track, deleted.Start, lost)
	}
}
