package enrich

import (
	"context"
	"errors"
	"io"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/upkeep"
)

// Offsets says which checkpoints [Pipeline.Offsets] shows or moves. The zero value shows all.
type Offsets struct {
	// Each of these that is set narrows the choice.
	Topic      string
	Partitions []int32
	Expired    bool // retention has deleted the next records to read

	// At most one of these says where to move them. ToOffset needs a choice of one partition.
	To       config.Start
	ToOffset *int64

	// DropWindows deletes the state of a stream join or `dedupe`, even if no checkpoint moves.
	DropWindows bool
	// DryRun reports what a move would do, and changes nothing.
	DryRun bool
}

// Offsets prints the pipeline's checkpoints for a person to read. Or it moves them, all or none, and prints what will
// be loaded again or skipped. A move fails while an instance of the pipeline runs.
func (p *Pipeline) Offsets(ctx context.Context, o Offsets, out io.Writer) error {
	if err := p.checkOrigin(); err != nil {
		return err
	}
	if o.To != "" && o.ToOffset != nil {
		return errors.New("only one of To and ToOffset may be set")
	}
	request := upkeep.Request{
		Choice:      upkeep.Choice{Topic: o.Topic, Partitions: o.Partitions, Expired: o.Expired},
		Offset:      o.ToOffset,
		DropWindows: o.DropWindows,
		DryRun:      o.DryRun,
	}
	if o.To != "" {
		var err error
		request.To, err = config.ParseStart(string(o.To), p.config.Streams[0].Timezone)
		if err != nil {
			return errors.New("the field To " + err.Error())
		}
	}
	sys, err := p.connect(needs{kafka: true, warehouse: true})
	if err != nil {
		return err
	}
	defer disconnect(sys)
	if o.To == "" && o.ToOffset == nil && !o.DropWindows {
		return upkeep.Show(ctx, p.config, sys, request.Choice, out)
	}
	return upkeep.Move(ctx, p.config, sys, request, out, p.log)
}
