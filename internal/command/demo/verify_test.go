package demo

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestVerify(t *testing.T) {
	d := start(t, Sales)
	check(t, d.Feed(t.Context(), 10_070))
	check(t, d.Feed(t.Context(), 30))
	if d.Fed() != 10_100 {
		t.Fatalf("fed %d sales, want 10100", d.Fed())
	}
	newLoader(t, d).load(t, d.Fed())

	summary, err := d.Verify(t.Context())
	check(t, err)
	want := fmt.Sprintf("10100 sales gave %s rows and 6 dead letters", query(t, d, "SELECT count(*) FROM dw.sales_fact"))
	if !strings.Contains(summary, want) || strings.Contains(summary, "dropped 0") {
		t.Errorf("summary = %q, want %q and some filtered", summary, want)
	}
	reasons := query(t, d, "SELECT reason, count(*) FROM enrichd.dead_letters GROUP BY 1 ORDER BY 1")
	if reasons != "bad_value|2;malformed|2;no_match|2" {
		t.Errorf("dead letters: %s", reasons)
	}

	query(t, d, "CREATE TABLE good_rows AS TABLE dw.sales_fact; CREATE TABLE good_letters AS TABLE enrichd.dead_letters")
	for _, c := range []struct{ name, damage, want string }{
		{
			name:   "missing row",
			damage: "DELETE FROM dw.sales_fact WHERE sale_id = 7",
			want:   "dw.sales_fact: 1 missing, such as (7,",
		},
		{
			name:   "repeated row",
			damage: "INSERT INTO dw.sales_fact SELECT * FROM good_rows WHERE sale_id = 7",
			want:   "dw.sales_fact: 1 repeated or wrong, such as (7,",
		},
		{
			name:   "wrong total",
			damage: "UPDATE dw.sales_fact SET total = total + 0.01 WHERE sale_id = 7",
			want:   "dw.sales_fact: 1 repeated or wrong",
		},
		{
			name:   "wrong time",
			damage: "UPDATE dw.sales_fact SET sold_at = sold_at + '1 us' WHERE sale_id = 7",
			want:   "dw.sales_fact: 1 missing",
		},
		{
			name:   "missing dead letter",
			damage: "DELETE FROM enrichd.dead_letters WHERE key = '50'",
			want:   "enrichd.dead_letters: 1 missing, such as (no_match,50,",
		},
		{
			name:   "repeated dead letter",
			damage: "INSERT INTO enrichd.dead_letters SELECT * FROM good_letters LIMIT 1",
			want:   "enrichd.dead_letters: 1 repeated or wrong",
		},
		{
			name:   "wrong reason",
			damage: "UPDATE enrichd.dead_letters SET reason = 'rejected' WHERE key = '75'",
			want:   "such as (rejected,75,",
		},
		{
			name:   "altered message",
			damage: "UPDATE enrichd.dead_letters SET value = value || '}' WHERE key = '25'",
			want:   "such as (malformed,25,",
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			query(t, d, `TRUNCATE dw.sales_fact, enrichd.dead_letters;
				INSERT INTO dw.sales_fact TABLE good_rows; INSERT INTO enrichd.dead_letters TABLE good_letters;`+c.damage)
			if _, err := d.Verify(t.Context()); !errors.Is(err, ErrDiffers) || !strings.Contains(err.Error(), c.want) {
				t.Errorf("err = %v, want it to say %q", err, c.want)
			}
		})
	}
}
