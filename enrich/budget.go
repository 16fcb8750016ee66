package enrich

import (
	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

// A budget splits `memory` between the stages.
type budget struct {
	fetch           int   // replies from Kafka that are not yet read
	batch           int   // one batch; each stage has about three in hand and in its channel
	commit          int   // chunks that wait for the warehouse or are being written
	probe           int   // the rows of one probe
	batches, probes int   // all of them
	sampledKeys     int   // that each lookup follows for the cost model
	pool            int64 // H_R and H_S of all lookups, and the stream joins
}

func newBudget(c *config.Pipeline) budget {
	memory := c.Memory
	lookups := len(c.Lookups)
	connections := c.Postgres.MaxConnections
	stages := 2 + lookups + 2*min(1, len(c.Streams)-1) // a join holds both records and results
	share := func(divisor, least, most int64) int { return int(min(max(memory/divisor, least), most)) }
	b := budget{
		fetch:  share(12, bytesize.MiB, 32*bytesize.MiB),
		batch:  share(int64(128*stages), 16*bytesize.KiB, 256*bytesize.KiB),
		commit: share(8, bytesize.MiB, 32*bytesize.MiB),
		probe:  share(int64(12*connections), 64*bytesize.KiB, 16*bytesize.MiB),
	}
	b.sampledKeys = share(int64(32*costmodel.SamplerKeyBytes*max(1, lookups)), 1024, 16384)
	b.batches = 3 * stages * b.batch
	b.probes = min(1, lookups)*connections*b.probe + lookups*b.sampledKeys*costmodel.SamplerKeyBytes
	b.pool = max(memory/4, memory-int64(b.fetch+b.commit+b.batches+b.probes))
	return b
}
