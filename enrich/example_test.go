package enrich_test

import (
	"context"
	"io"
	"log"
	"os"
	"os/signal"
	"strings"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
)

// A preview needs no server where its inputs are given, it has no lookup, and its output is a topic.
func Example() {
	file, err := config.Parse("paid.yaml", []byte(`
name: paid
streams:
  - {name: sale, topic: sales, event_time: at}
  - {name: payment, topic: payments, event_time: at, join: {key: {sale_id: sale.id}, within: 15m}}
output:
  topic: paid
  columns: {id: sale.id, owed: sale.qty * sale.price - payment.amount}
`))
	if err != nil {
		log.Fatal(err)
	}
	_, err = enrich.New(file, enrich.Options{}).Preview(context.Background(), enrich.Preview{
		Inputs: map[string]io.Reader{
			"sale":    strings.NewReader(`{"id": 7, "qty": 3, "price": 0.10, "at": "2026-03-04T10:00:00Z"}`),
			"payment": strings.NewReader(`{"sale_id": "7", "amount": 0.25, "at": "2026-03-04T10:05:00Z"}`),
		},
		Rows: os.Stdout, DeadLetters: os.Stderr,
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output: {"id":7,"owed":0.05}
}

func ExamplePipeline_Run() {
	file, err := config.Load("pipeline.yaml")
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if err := enrich.New(file, enrich.Options{}).Run(ctx); err != nil {
		log.Print(err)
	}
}
