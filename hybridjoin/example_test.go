package hybridjoin_test

import (
	"context"
	"fmt"
	"maps"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
)

type prices map[string]string

func (p prices) ProbeKeys(_ context.Context, keys []string, into *hybridjoin.Buffer) error {
	for _, key := range keys {
		if price, ok := p[key]; ok && !into.Add(key, []byte(price)) {
			break
		}
	}
	return nil
}

func Example() {
	emit := func(sale int, rows hybridjoin.Rows) {
		if err := rows.Err(); err != nil {
			fmt.Println("sale", sale, "has failed:", err)
		} else if rows.Empty() {
			fmt.Println("sale", sale, "has no price")
		}
		for !rows.Empty() {
			var price string
			price, rows = rows.Next()
			fmt.Println("sale", sale, "costs", price)
		}
	}
	settings := hybridjoin.Settings{HotBytes: 1 << 20, WaitingBytes: 1 << 20, ProbeRows: 1000}
	join := hybridjoin.New(prices{"tea": "2.50"}, emit, settings, hybridjoin.Options{MaxAge: time.Minute})
	defer join.Close()

	join.Add(maps.All(map[string]int{"tea": 1, "moon": 2}))
	for more := true; more; {
		var err error
		if more, err = join.Wait(context.Background(), true); err != nil {
			fmt.Println(err)
			return
		}
	}
	// Unordered output:
	// sale 1 costs 2.50
	// sale 2 has no price
}
