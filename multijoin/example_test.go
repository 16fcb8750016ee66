package multijoin_test

import (
	"errors"
	"fmt"

	"github.com/enrichd/enrichd/multijoin"
)

// Each order is joined with the payments that name it within the next 15 minutes, or with none.
func Example() {
	const orders, payments = 0, 1
	paid := multijoin.Condition{Key: []multijoin.Pair{{Own: 0, Stream: orders, Other: 0}}, After: 15, Left: true}
	join, err := multijoin.New([]multijoin.Condition{paid}, func(_ multijoin.Time, parts []multijoin.Part) error {
		if parts[payments].Present {
			fmt.Println(parts[orders].Payload, "is paid by", parts[payments].Payload)
		} else {
			fmt.Println(parts[orders].Payload, "is unpaid")
		}
		return nil
	}, multijoin.Settings{Memory: 8 << 20}, multijoin.Options{})
	if err != nil {
		fmt.Println(err)
		return
	}
	err = errors.Join(
		join.Add(orders, multijoin.Record{Time: 0, Attrs: []string{"1"}, Payload: "tea"}),
		join.Add(orders, multijoin.Record{Time: 2, Attrs: []string{"2"}, Payload: "rye"}),
		join.Add(payments, multijoin.Record{Time: 15, Attrs: []string{"1"}, Payload: "card"}),
		join.Add(payments, multijoin.Record{Time: 18, Attrs: []string{"2"}, Payload: "cash"}),
		join.Advance([]multijoin.Time{orders: 18, payments: 18}),
		join.Settle(),
		join.Close(),
	)
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	// tea is paid by card
	// rye is unpaid
}
