package monitor

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/internal/api/status"
)

// blockerOf says what a stalled partition waits for. The detail continues "it waits for".
//
// A stage that is held up fills the queues before it, and then all earlier stages wait too. So the stages are asked
// from the last to the first, unless the partition has a trouble of its own.
func (m *Monitor) blockerOf(p source.PartitionStats, stats *stageStats) (_ status.Blocker, detail string) {
	switch {
	case p.Unowned:
		return m.whyUnowned(stats)
	case p.Obstacle != nil:
		return status.ByKafka, "Kafka: " + p.Obstacle.Error()
	case p.OpenTransaction && lagOf(p, m.logEnds) == 0:
		return status.ByKafka, openTransaction(p) + "; kafka-transactions.sh finds and aborts one that hangs"
	}
	if blocker, detail := m.blockedStage(stats); blocker != "" {
		return blocker, detail
	}
	for _, other := range stats.source.Partitions {
		if other.Task == p.Task && other.Obstacle != nil {
			return status.ByKafka, fmt.Sprintf("%v, with which it is joined: %v", other.Partition, other.Obstacle)
		}
	}
	if err := cmp.Or(m.sys.Kafka.Err(), stats.source.Outage); err != nil {
		return status.ByKafka, "Kafka: " + err.Error()
	}
	if !stats.source.Blocked {
		return status.ByKafka, "Kafka: fetches bring no records, although the log has more"
	}
	return status.ByEnrichd, "enrichd itself, since no server has failed; run it with --pprof to see where"
}

func (m *Monitor) blockedStage(stats *stageStats) (_ status.Blocker, detail string) {
	const longTransaction = 5 * time.Second
	if err := m.sys.Store.Outage(); err != nil {
		return status.ByWarehouse, "the warehouse: " + err.Error()
	}
	if err := stats.commit.Obstacle; err != nil {
		return status.ByOutput, "the output: " + err.Error()
	}
	if writing := stats.commit.Writing; writing >= longTransaction {
		blocker := status.ByWarehouse
		if !slices.ContainsFunc(m.plan.Outputs, func(out *plan.Output) bool { return out.Table != nil }) {
			blocker = status.ByOutput
		}
		return blocker, fmt.Sprintf("the %s: a write has not ended after %v", blocker, writing.Round(time.Second))
	}
	for i := len(stats.lookups) - 1; i >= 0; i-- {
		l := m.plan.Lookups[i]
		if err := stats.lookups[i].Outage; err != nil {
			return status.ByMaster, fmt.Sprintf("lookup %s: %v", l.ID, err)
		}
		if stats.lookups[i].Join.WaitingTuples > 0 || stats.lookups[i].Inserting {
			return status.ByMaster, fmt.Sprintf("lookup %s: %s has not answered a query", l.ID, l.Table.Value)
		}
	}
	if m.sys.Registry != nil {
		if err := m.sys.Registry.Outage(); err != nil {
			return status.ByRegistry, "the schema registry: " + err.Error()
		}
	}
	if joins := stats.join.Joins; joins != nil && joins.Replaying && m.sys.Kafka.Err() == nil {
		return status.ByJoin, plan.StateOwner(m.plan.Config) + ", which is rebuilding its state from the topics"
	}
	return "", ""
}

func (m *Monitor) whyUnowned(stats *stageStats) (_ status.Blocker, detail string) {
	if err := stats.source.GroupObstacle; err != nil {
		return status.ByGroup, "the consumer group: " + err.Error()
	}
	if err := m.sys.Store.Outage(); err != nil {
		return status.ByWarehouse, "the warehouse: " + err.Error()
	}
	if err := cmp.Or(stats.source.Outage, m.sys.Kafka.Err()); err != nil {
		return status.ByKafka, "Kafka: " + err.Error()
	}
	return status.ByGroup, fmt.Sprintf("the consumer group %s, which has given it to no instance that runs; "+
		"another program may be using the group's name", m.plan.Config.Name)
}

func openTransaction(p source.PartitionStats) string {
	return fmt.Sprintf("a producer's transaction, which is open at offset %d and holds back all records after it", p.End)
}
