package master

import "time"

// A FollowMode is a way to learn of changes to a master table.
type FollowMode string

// The modes, as the pipeline file names them.
const (
	Triggers    FollowMode = "triggers"
	Replication FollowMode = "replication"
)

// MaxLag is how long a cache may rely on a call of Vouch. It is meant for hybridjoin.Options.
const MaxLag = time.Second

// A Subscription keeps a cache fresh.
type Subscription struct {
	Name  string // for messages
	Table Table  // as DB.Describe returned it, with its whole key
	Cache Cache
}

// A Cache holds rows of a Table. A hybridjoin.Join is one.
type Cache interface {
	Invalidate()
	InvalidateKey(key string)
	Vouch(asOf time.Time)
}
