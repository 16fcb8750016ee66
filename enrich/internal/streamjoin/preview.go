package streamjoin

import (
	"context"

	"github.com/enrichd/enrichd/enrich/internal/flow"
)

// A Preview is the source's half of a join whose streams are read one after another, and never committed.
// Each stream is one track that stays at its start, so no window closes until End. Lateness still goes by partition.
type Preview struct {
	intake *Intake
	task   *Task
	tracks map[previewTrack]*track
}

type previewTrack struct {
	stream    int
	partition int32
}

// NewPreview returns a join that has read nothing.
func NewPreview(intake *Intake) (*Preview, error) {
	j := intake.plan
	var claim Claim
	for _, stream := range j.Streams {
		claim.Tracks = append(claim.Tracks, ClaimedTrack{Stream: stream.Index})
	}
	start, err := emptyState(j).forTracks(j, claim.Tracks)
	if err != nil {
		return nil, err
	}
	return &Preview{intake: intake, task: newTask(j, claim, start, nil), tracks: map[previewTrack]*track{}}, nil
}

// Read returns the step that has some messages.
func (p *Preview) Read(ctx context.Context, f *flow.Fetched) (*Step, error) {
	key := previewTrack{stream: f.Stream.Index, partition: f.Messages.Partition.Index}
	if p.tracks[key] == nil {
		p.tracks[key] = new(*p.task.tracks[key.stream])
	}
	newStep := p.intake.newStep
	if p.intake.plan.Single() {
		newStep = p.intake.newSingleStep
	}
	step, err := newStep(ctx, p.task.joiner, f, p.tracks[key])
	if err != nil {
		return nil, err
	}
	step.track = key.stream
	step.positions = p.task.positions()
	return step, nil
}

// End returns the step that closes all windows, and produces every result.
func (p *Preview) End() *Step {
	step := p.task.EmptyStep()
	step.Settle = true
	step.closeAll = true
	return step
}
