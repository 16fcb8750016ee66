package check

import (
	"context"

	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// checkDurability warns of settings under which a server's crash loses rows, and enrichd cannot tell.
func (c *checker) checkDurability(ctx context.Context) {
	for _, out := range c.file.Outputs() {
		table := out.Table
		if table.Value == "" {
			continue
		}
		unlogged, err := warehouse.Unlogged(ctx, c.sys.Store.Pool(), table.Value)
		if c.OK(table.Pos, err) && unlogged != "" {
			c.Warn(table.Pos, "%s is unlogged: a crash or a failover empties it, and its rows are not loaded again; "+
				"run ALTER TABLE %[1]s SET LOGGED", unlogged)
		}
	}

	const unclean = "unclean.leader.election.enable"
	for _, topic := range c.inputTopics() {
		// A topic that is missing has its fault, and not every user may read a topic's settings.
		settings, _ := c.sys.Kafka.TopicSettings(ctx, topic.Value, unclean)
		if settings[unclean] == "true" {
			c.Warn(topic.Pos, "topic %q has %s: such an election can lose records that were loaded, "+
				"and the pipeline then stops until its checkpoint is moved", topic.Value, unclean)
		}
	}
}
