package demo

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
)

func TestOrdersThroughThePipeline(t *testing.T) {
	d := start(t, Orders)
	if _, err := d.Verify(t.Context()); err == nil || !strings.Contains(err.Error(), "windows are open") {
		t.Errorf("before the feed, Verify returned %v", err)
	}
	check(t, d.Feed(t.Context(), 40_000))
	if d.Feed(t.Context(), 1) == nil {
		t.Error("the feed went on behind closed windows")
	}
	c, err := config.Parse("demo.yaml", d.PipelineFile())
	check(t, err)
	c.Admin.Listen.Value = "none"
	options := enrich.Options{Log: slog.New(slog.NewTextHandler(t.Output(), nil)), UntilEnd: true}
	run := func() { check(t, enrich.New(c, options).Run(t.Context())) }
	run()

	// A restart must not need the records that the housekeeper deletes.
	check(t, (&housekeeper{demo: d}).sweep(t.Context()))
	if first, end := span(t, d); first == 0 || first > end-partitions {
		t.Errorf("the topics hold %d to %d, want some deleted but not the orders whose windows are open", first, end)
	}
	run()

	_, err = d.Verify(t.Context())
	check(t, err)
	reasons := query(t, d, "SELECT DISTINCT reason FROM enrichd.dead_letters ORDER BY 1")
	if reasons != "late;malformed;no_match" {
		t.Errorf("dead letters: %s", reasons)
	}
	variety := query(t, d, `
		SELECT count(carrier) BETWEEN 1 AND count(*) - 1, count(DISTINCT order_id) < count(*) FROM dw.order_fact`)
	if variety != "t|t" {
		t.Errorf("rows with and without a parcel|orders with two payments = %s", variety)
	}
	query(t, d, "DELETE FROM dw.order_fact WHERE order_id = 11")
	_, err = d.Verify(t.Context())
	if !errors.Is(err, ErrDiffers) || !strings.Contains(err.Error(), "dw.order_fact: 1 missing, such as (11,") {
		t.Errorf("without an unshipped order, Verify returned %v", err)
	}

	check(t, d.prune(t.Context(), 20_000))
	if got := query(t, d, "SELECT min(order_id) BETWEEN 5000 AND 15000 FROM dw.order_fact"); got != "t" {
		t.Error("pruning half of the records did not delete about half of the orders")
	}
}
