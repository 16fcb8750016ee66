package streamjoin

import (
	"context"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/internal/kafka"
)

// A Preview is the source's half of a join whose streams are read one after another, and never committed.
// Each stream is one track that stays at its start, so no window closes until End. Lateness still goes by partition.
type Preview struct {
	intake *Intake
	task   *Task
	tracks map[previewTrack]*track

	singles map[kafka.Partition]*Task // of a single stream, where each partition has its own keys as in a run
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
	return &Preview{
		intake:  intake,
		task:    newTask(j, claim, start, nil),
		tracks:  map[previewTrack]*track{},
		singles: map[kafka.Partition]*Task{},
	}, nil
}

// Read returns the step that has some messages.
func (p *Preview) Read(ctx context.Context, f *flow.Fetched) (*Step, error) {
	if p.intake.plan.Single() {
		return p.readSingle(ctx, f)
	}
	key := previewTrack{stream: f.Stream.Index, partition: f.Messages.Partition.Index}
	if p.tracks[key] == nil {
		p.tracks[key] = new(*p.task.tracks[key.stream])
	}
	step, err := p.intake.newStep(ctx, p.task.joiner, f, p.tracks[key])
	if err != nil {
		return nil, err
	}
	step.track = key.stream
	step.positions = p.task.positions()
	return step, nil
}

func (p *Preview) readSingle(ctx context.Context, f *flow.Fetched) (*Step, error) {
	partition := f.Messages.Partition
	if p.singles[partition] == nil {
		j := p.intake.plan
		claim := Claim{Task: int32(1 + len(p.singles)), Tracks: []ClaimedTrack{{}}}
		start, err := emptyState(j).forTracks(j, claim.Tracks)
		if err != nil {
			return nil, err
		}
		p.singles[partition] = newTask(j, claim, start, nil)
	}
	t := p.singles[partition]
	step, err := p.intake.newSingleStep(ctx, t.joiner, f, t.tracks[0])
	if err != nil {
		return nil, err
	}
	step.positions = t.positions()
	return step, nil
}

// End returns the step that closes all windows, and produces every result.
func (p *Preview) End() *Step {
	step := p.task.EmptyStep()
	step.Settle = true
	step.closeAll = true
	return step
}
