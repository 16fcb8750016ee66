package check

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/postgres/master"
)

// checkFollow asks about the server once for each mode, and about each table.
func (c *checker) checkFollow(ctx context.Context) {
	answers := map[master.FollowMode]error{}
	for _, l := range c.Plan.Lookups {
		mode, follows := plan.FollowMode(l.Lookup)
		if !follows || !l.Bound() || c.Failure != nil {
			continue
		}
		if _, asked := answers[mode]; !asked {
			answers[mode] = c.sys.Master.CheckFollow(ctx, mode)
		}
		c.OK(l.Follow.Pos, answers[mode])
		warning, err := l.Master.CheckFollow(ctx, mode)
		if c.OK(l.Follow.Pos, err) && warning != "" {
			c.Warn(l.Follow.Pos, "%s", warning)
		}
	}
}

// FollowSQL returns the script that sets up what checkFollow looks for, for lookups that follow their tables.
func FollowSQL(ctx context.Context, db master.DB, lookups []config.Lookup) (string, error) {
	var findings plan.Findings
	parts := []string{"-- Run this as the owner of the tables. It does no harm to run it again.\nbegin;\n"}
	for _, l := range lookups {
		if findings.Failure != nil {
			break
		}
		if sql := tableSQL(ctx, db, l, &findings); !slices.Contains(parts, sql) {
			parts = append(parts, sql)
		}
	}
	if err := findings.Err(); err != nil {
		return "", err
	}
	return strings.Join(append(parts, "commit;\n"), "\n"), nil
}

func tableSQL(ctx context.Context, db master.DB, l config.Lookup, findings *plan.Findings) string {
	table, err := db.Describe(ctx, l.Table.Value)
	if !findings.OK(l.Table.Pos, err) {
		return ""
	}
	for _, part := range l.Key {
		findings.OK(part.Name.Pos, table.Key(part.Name.Value, time.UTC))
	}
	mode, _ := plan.FollowMode(l)
	sql, err := table.FollowSQL(mode)
	findings.OK(l.Follow.Pos, err)
	return sql
}
