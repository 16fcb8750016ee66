package plan

import (
	"fmt"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/postgres/master"
)

type tableWithTextKey struct{ master.Table }

func (tableWithTextKey) KeyForm() string { return `"id" text,` }

func TestAWaitNameIsNoFastHashOfASecret(t *testing.T) {
	name := func(source string) string {
		l := &Lookup{ID: "item", Master: tableWithTextKey{}}
		l.Key = []config.Binding{{Name: config.Text{Value: "id"}, Expr: config.Text{Value: source}}}
		return waitName(l)
	}
	fast := func(source string) string {
		return fmt.Sprintf("item %016x", xxhash.Sum64String(fmt.Sprintf(`"id" text, ["id" %q] 0s`, source)))
	}
	for _, source := range []string{`o.id`, `o.hmacSha256  + "a"`} {
		if got := name(source); got != fast(source) {
			t.Errorf("the stored name for %s has changed to %s", source, got)
		}
	}
	const secret = `hmacSha256(o.id, "hush")`
	if name(secret) == fast(secret) {
		t.Error("the secret is hashed as it stands")
	}
	if name(secret) == name(`hmacSha256(o.id, "mute")`) {
		t.Error("another secret makes other keys, but the same name")
	}
}
