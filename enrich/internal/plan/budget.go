package plan

import (
	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

// A Budget splits `memory` between the stages. Sizes are in bytes.
type Budget struct {
	Fetch       int   // replies from Kafka that are not yet read
	Batch       int   // one batch
	AllBatches  int   // those that the stages hold, and those between them
	Commit      int   // chunks that are queued for a transaction or being written
	Record      int   // the rows of one record, in a pipeline that unnests
	Probe       int   // the rows of one probe
	AllProbes   int   // the probes in flight, and the samples of keys
	SampledKeys int   // how many keys each lookup follows for the cost model
	Pool        int64 // the rest, which the tuner shares out: H_R and H_S of all lookups, and the stream join
}

// batchesPerStage is about how many a stage has in hand and in its channel.
const batchesPerStage = 3

func newBudget(file *config.Pipeline, steps, lookups int) Budget {
	connections := file.Postgres.MaxConnections
	stages := 2 + steps
	if len(file.Streams) > 1 {
		stages += 2 // a join holds both records and results
	} else if HasDedupe(file) {
		stages++
	}
	share := func(divisor int, least, most int64) int {
		return int(min(max(file.Memory/int64(divisor), least), most))
	}
	b := Budget{
		Fetch:       share(12, bytesize.MiB, 32*bytesize.MiB),
		Batch:       share(128*stages, 16*bytesize.KiB, 256*bytesize.KiB),
		Commit:      share(8, bytesize.MiB, 32*bytesize.MiB),
		Record:      share(8, 8*bytesize.MiB, bytesize.GiB),
		Probe:       share(12*connections, 64*bytesize.KiB, 16*bytesize.MiB),
		SampledKeys: share(32*costmodel.SamplerKeyBytes*max(1, lookups), 1024, 16384),
	}
	b.AllBatches = batchesPerStage * stages * b.Batch
	if lookups > 0 {
		b.AllProbes = connections*b.Probe + lookups*b.SampledKeys*costmodel.SamplerKeyBytes
	}
	fixed := int64(b.Fetch + b.Commit + b.AllBatches + b.AllProbes)
	b.Pool = max(file.Memory/4, file.Memory-fixed)
	return b
}
