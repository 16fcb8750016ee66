package hybridjoin_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
)

func TestRowsOutliveMaxLagOnlyWhileVouchedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		master := newTable(0, strings.Compare, []row{{"a", "1"}})
		settings := hybridjoin.Settings{HotBytes: 1 << 20, WaitingBytes: 1 << 20}
		options := hybridjoin.Options{MaxAge: time.Hour, MaxLag: time.Second}
		join := hybridjoin.New(master, func(string, hybridjoin.Rows) {}, settings, options)
		defer join.Close()
		const never = 24 * time.Hour
		for i, step := range []struct {
			pause, vouchedAgo time.Duration
			hit               bool
		}{
			{time.Second, never, false},
			{900 * time.Millisecond, never, true},
			{200 * time.Millisecond, never, false},
			{time.Minute, 900 * time.Millisecond, true},
			{time.Minute, 1100 * time.Millisecond, false},
			{2 * time.Hour, 0, false},
		} {
			time.Sleep(step.pause)
			join.Vouch(time.Now().Add(-step.vouchedAgo))
			before := join.Stats().Hits
			join.Add(one("a", ""))
			drain(t, join)
			if hit := join.Stats().Hits > before; hit != step.hit {
				t.Errorf("step %d: hit is %v", i, hit)
			}
		}
	})
}
