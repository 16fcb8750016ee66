package monitor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/sink"
	"github.com/enrichd/enrichd/internal/api/status"
)

// stageLoads gives the share of the time between two samples for which each stage was busy.
func (m *Monitor) stageLoads(first, last *sample) (stages []status.Stage) {
	add := func(stage status.Stage, busy time.Duration) {
		stage.Name = uniqueName(stages, strings.TrimSpace(stage.Kind+" "+stage.Name))
		stage.Busy = min(1, busy.Seconds()/secondsBetween(first, last))
		stages = append(stages, stage)
	}
	before := &first.stats
	now := &last.stats
	add(status.Stage{Kind: "fetch", Detail: strings.Join(m.plan.Topics(), ", ")}, now.source.Busy-before.source.Busy)
	add(status.Stage{Kind: "decode"}, now.decode.Busy-before.decode.Busy)
	if join := m.plan.Join; join != nil {
		stage := status.Stage{Kind: "join"}
		if join.Single() {
			stage.Kind = "dedupe"
		}
		add(stage, now.join.Busy-before.join.Busy)
	}
	var lookups, shapes int // so far
	for _, step := range m.plan.Steps {
		l, isLookup := step.(*plan.Lookup)
		if !isLookup {
			add(showShape(step), now.shapes[shapes].Busy-before.shapes[shapes].Busy)
			shapes++
			continue
		}
		earlier := &before.lookups[lookups]
		later := &now.lookups[lookups]
		add(status.Stage{Kind: "lookup", Name: l.ID, Output: l.Output}, later.Busy-earlier.Busy)
		add(status.Stage{Kind: "master", Name: l.ID, Output: l.Output, Detail: l.Table.Value}, later.Stalled-earlier.Stalled)
		lookups++
	}
	var destinations []string
	for _, out := range m.plan.Outputs {
		destinations = append(destinations, cmp.Or(out.File.Table.Value, out.File.Topic.Value))
	}
	add(status.Stage{Kind: "encode"}, now.encode.Busy-before.encode.Busy)
	add(status.Stage{Kind: "commit", Detail: strings.Join(destinations, ", ")}, now.commit.Busy-before.commit.Busy)
	return stages
}

func showShape(step plan.Step) status.Stage {
	output := step.On().Output
	switch step := step.(type) {
	case *plan.Unnest:
		return status.Stage{Kind: "unnest", Name: step.Name.Value, Output: output}
	case *plan.Fork:
		return status.Stage{Kind: "fork"}
	}
	return status.Stage{Kind: "filter", Name: output, Output: output}
}

// uniqueName numbers a name that another stage has, since it is a metric's label.
func uniqueName(stages []status.Stage, name string) string {
	unique := name
	for n := 2; slices.ContainsFunc(stages, func(s status.Stage) bool { return s.Name == unique }); n++ {
		unique = fmt.Sprint(name, " ", n)
	}
	return unique
}

func showOutputs(file *config.Pipeline, totals sink.Totals) (outputs []status.Output) {
	names := plan.OutputNames(file)
	for i, out := range file.Outputs() {
		shown := status.Output{Name: names[i], Kind: "table", Destination: out.Table.Value}
		if out.Topic.Value != "" {
			shown.Kind = "topic"
			shown.Destination = out.Topic.Value
		}
		if i < len(totals.OutputRows) {
			shown.Rows = totals.OutputRows[i]
		}
		outputs = append(outputs, shown)
	}
	return outputs
}
