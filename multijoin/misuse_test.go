package multijoin_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/multijoin"
)

func TestMisuseGivesErrors(t *testing.T) {
	open := func(m multijoin.Maintenance) (*multijoin.Join, error) {
		conditions := []multijoin.Condition{{Key: []multijoin.Pair{{}}}}
		discard := func(multijoin.Time, []multijoin.Part) error { return nil }
		options := multijoin.Options{Dir: t.TempDir(), Maintenance: m}
		return multijoin.New(conditions, discard, multijoin.Settings{Memory: 8 << 20}, options)
	}
	join, err := open("")
	if err != nil {
		t.Fatal(err)
	}
	_, unknown := open("median")
	record := multijoin.Record{Attrs: []string{"1"}}
	for want, err := range map[string]error{
		`"median"`:          unknown,
		"no stream -1":      join.Add(-1, record),
		"no stream 2":       join.Add(2, record),
		"needs a watermark": join.Advance([]multijoin.Time{0}),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := errors.Join(join.Close(), join.Close()); err != nil {
		t.Error(err)
	}
}
