package masterdata

import (
	"context"

	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/masterdata/internal/follow"
)

func (db *database) CheckFollow(ctx context.Context, mode master.FollowMode) error {
	return db.feed(mode).CheckServer(ctx)
}

func (db *database) Follow(
	ctx context.Context, mode master.FollowMode, subscriptions []master.Subscription, report func(warnings []string),
) {
	followed := make([]follow.Subscription, len(subscriptions))
	for i, s := range subscriptions {
		followed[i] = follow.Subscription{Name: s.Name, Table: s.Table.(*table).followed(), Cache: s.Cache}
	}
	db.feed(mode).Run(ctx, followed, db.log, report)
}

func (db *database) feed(mode master.FollowMode) *follow.Feed {
	return follow.New(follow.Mode(mode), db.pool)
}

func (t *table) CheckFollow(ctx context.Context, mode master.FollowMode) (warning string, err error) {
	return t.db.feed(mode).CheckTable(ctx, t.followed())
}

func (t *table) FollowSQL(mode master.FollowMode) (string, error) {
	return follow.Mode(mode).SQL(t.followed())
}

// followed describes the table to a feed.
func (t *table) followed() follow.Table {
	followed := follow.Table{Relation: t.relation, Key: make([]string, len(t.key))}
	for _, p := range t.key {
		followed.Key[p.place] = p.column.Name
	}
	followed.ByCondition = t.takesValues()
	if t.exact() && !followed.ByCondition {
		followed.AppendKey = t.AppendKey
	}
	return followed
}
