package enrich

import "github.com/enrichd/enrichd/internal/bytesize"

// A budget splits `memory` between the stages.
type budget struct {
	fetch   int   // replies from Kafka that are not yet read
	batch   int   // one batch; each stage has about three in hand and in its channel
	commit  int   // chunks that wait for the warehouse or are being written
	probe   int   // the rows of one probe
	lookups int64 // H_R and H_S of all lookups
}

func newBudget(memory int64, lookups, connections int) budget {
	share := func(divisor, least, most int64) int { return int(min(max(memory/divisor, least), most)) }
	b := budget{
		fetch:  share(12, bytesize.MiB, 32*bytesize.MiB),
		batch:  share(int64(128*(2+lookups)), 16*bytesize.KiB, 256*bytesize.KiB),
		commit: share(8, bytesize.MiB, 32*bytesize.MiB),
		probe:  share(int64(12*connections), 64*bytesize.KiB, 16*bytesize.MiB),
	}
	b.lookups = max(memory/4, memory-int64(b.fetch+b.commit+3*(2+lookups)*b.batch+connections*b.probe))
	return b
}
