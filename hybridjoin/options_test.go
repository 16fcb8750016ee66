package hybridjoin_test

import (
	"context"
	"maps"
	"math"
	"testing"

	"github.com/enrichd/enrichd/hybridjoin"
)

type threeRowsEach struct{}

func (threeRowsEach) ProbeKeys(_ context.Context, keys []string, into *hybridjoin.Buffer) error {
	for i := range 3 * len(keys) {
		if !into.Add(keys[i/3], []byte("row")) {
			break
		}
	}
	return nil
}

func TestExtremeOptionsGiveAllRows(t *testing.T) {
	for _, options := range []hybridjoin.Options{
		{MaxRows: math.MaxInt},
		{MaxRows: -1},
		{BufferBytes: math.MaxInt},
		{BufferBytes: -1},
	} {
		got := 0
		join := hybridjoin.New(threeRowsEach{}, func(_ int, rows hybridjoin.Rows) {
			for ; !rows.Empty(); got++ {
				_, rows = rows.Next()
			}
		}, hybridjoin.Settings{}, options)
		join.Add(maps.All(map[string]int{"tea": 1}))
		more, err := join.Wait(t.Context(), true)
		join.Close()
		if more || err != nil || got != 3 {
			t.Errorf("%+v: %d rows, more %v, error %v", options, got, more, err)
		}
	}
}
