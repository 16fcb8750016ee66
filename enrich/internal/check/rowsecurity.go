package check

import "context"

// checkRowSecurity warns of policies on master tables, which turn rows into misses without any error.
func (c *checker) checkRowSecurity(ctx context.Context) {
	for _, l := range c.Plan.Lookups {
		if l.Master == nil || c.Failure != nil {
			continue
		}
		warnings, err := l.Master.CheckRowSecurity(ctx)
		c.OK(l.Table.Pos, err)
		for _, warning := range warnings {
			c.Warn(l.Table.Pos, "%s", warning)
		}
	}
}
