package masterdata_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/masterdata"
)

type sale struct {
	id      string
	product int
}

// This joins sales with a table of products.
func Example() {
	url, stop := exampleDatabase(`
		create table products (id int primary key, name text, price numeric(6, 2), active boolean);
		insert into products values (1, 'tea', 2.5, true), (2, 'cake', null, true), (3, 'soup', 4, false)`)
	defer stop()

	// The lines above start a throwaway server. With your own connection string, start here.
	sales := []sale{{"a", 1}, {"b", 2}, {"c", 3}, {"d", 1}, {"e", 99}}
	if err := printSales(context.Background(), url, sales); err != nil {
		log.Print(err)
	}
	// Unordered output:
	// sale a: tea at 2.50
	// sale b: cake at <nil>
	// sale c: no product
	// sale d: tea at 2.50
	// sale e: no product
}

func printSales(ctx context.Context, connString string, sales []sale) error {
	db, err := masterdata.Open(connString, masterdata.Options{})
	if err != nil {
		return err
	}
	defer db.Close()
	products, err := db.Table(ctx, masterdata.Spec{
		Name:    "products",
		Key:     []string{"id"},
		Columns: []string{"name", "price"},
		Where:   "active",
	})
	if err != nil {
		return err
	}

	emit := func(s sale, rows hybridjoin.Rows) {
		if err := printSale(s, rows, products); err != nil {
			fmt.Printf("sale %s: %v\n", s.id, err)
		}
	}
	settings := hybridjoin.Settings{HotBytes: 1 << 20, WaitingBytes: 1 << 20, ProbeRows: 1000}
	options := hybridjoin.Options{MaxAge: time.Minute, Retry: products.Retry}
	join := hybridjoin.New(products.Master(), emit, settings, options)
	defer join.Close()

	join.Add(func(yield func(string, sale) bool) {
		for _, s := range sales {
			key, possible, err := products.EncodeKey(s.product)
			switch {
			case err != nil:
				fmt.Printf("sale %s: %v\n", s.id, err)
			case !possible:
				emit(s, hybridjoin.Rows{}) // a miss, without asking the server
			case !yield(key, s):
				return
			}
		}
	})
	for {
		if more, err := join.Wait(ctx, true); err != nil || !more {
			return err
		}
	}
}

func printSale(s sale, rows hybridjoin.Rows, products masterdata.Table) error {
	if err := rows.Err(); err != nil {
		return err
	}
	if rows.Empty() {
		fmt.Printf("sale %s: no product\n", s.id)
	}
	for !rows.Empty() {
		var row string
		row, rows = rows.Next()
		values, err := products.DecodeRow(row)
		if err != nil {
			return err
		}
		fmt.Printf("sale %s: %v at %v\n", s.id, values[0], values[1])
	}
	return nil
}
