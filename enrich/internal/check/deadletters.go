package check

import "context"

// checkDeadLetters warns of dead letters whose replay cannot be held against all later changes to their keys.
func (c *checker) checkDeadLetters(ctx context.Context) {
	upserts := c.Plan.Upserts()
	if len(upserts) == 0 {
		return
	}
	key := upserts[0].File.UpsertKey
	found, err := c.sys.Store.HasUnguardedLetters(ctx)
	if err == nil && !found && c.Err() == nil {
		found, err = c.sys.Store.NotedOtherKeys(ctx, c.Plan.KeyForm())
	}
	if c.OK(c.file.Postgres.Warehouse.Pos, err) && found {
		c.Warn(key[0].Pos, "some dead letters are from an earlier release of enrichd, another topic or another "+
			"upsert_key, so a replay of them can undo later changes to their keys; "+
			"a run gives them changes_known = false in enrichd.dead_letters")
	}
}
