package check

import "context"

// checkDeadLetters warns of dead letters whose replay cannot be held against all later changes to their keys.
func (c *checker) checkDeadLetters(ctx context.Context) {
	key := c.file.Output.UpsertKey
	if key == nil {
		return
	}
	found, err := c.sys.Store.HasUnguardedLetters(ctx)
	if c.OK(c.file.Postgres.Warehouse.Pos, err) && found {
		c.Warn(key[0].Pos, "some dead letters are from an earlier release of enrichd or from another topic, "+
			"so a replay of them can undo later changes to their keys; "+
			"they have changes_known = false in enrichd.dead_letters")
	}
}
