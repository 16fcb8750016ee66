package costmodel_test

import (
	"fmt"

	"github.com/enrichd/enrichd/costmodel"
)

func Example() {
	probe := costmodel.ProbeCost{Fixed: 1e-3, PerUnit: 1e-6}
	p := costmodel.Pipeline{
		Memory: 64 << 20, Latency: 0.5, Connections: 2, Cores: 4, HostCores: 4, RecordCost: 1e-6, StageCost: 0.5e-6,
		Lookups: []costmodel.Lookup{{
			Table:  costmodel.Table{Rows: 2e6, Pages: 33_000, IndexPages: 5500, Ranges: true}, // in no order
			Tuples: 1, TupleBytes: 200, KeyBytes: 130, HotBytes: 320, RowsPerKey: 1, MaxProbeKeys: 20_000, Probes: 2,
			Costs: costmodel.Costs{Hash: 200e-9, Append: 100e-9, Remove: 100e-9, Admit: 500e-9},
			Keys:  probe, Range: probe,
		}},
	}
	settings := p.Optimise()
	prediction := p.Predict(settings)
	fmt.Printf("probe by %s, hit ratio %.1f\n", settings[0].Probe, prediction.Flows[0].HitRatio)
	// Output: probe by keys, hit ratio 0.8
}
