package suggest

import (
	"strings"
	"testing"
)

func TestNearest(t *testing.T) {
	long := strings.Repeat("a", 1000)
	tests := []struct{ word, candidates, want string }{
		{"prize", "id price vendor", "price"},
		{"lookup", "name lookups output", "lookups"},
		{"naem", "table name", "name"},
		{"sails", "orders sales", "sales"},
		{"productId", "products product_id", "product_id"},
		{"ID", "ip id", "id"},
		{"on-miss", "on_miss", "on_miss"},
		{"timeout", "brokers session_timeout", "session_timeout"},
		{"table_name", "name table", "table"},
		{"prices", "prices_in_euro price", "price"},
		{"größe", "grosse grüße", "grüße"},
		{"cat", "bat hat", "bat"},
		{"x", "y z", ""},
		{"id", "at no", ""},
		{"colour", "name table key", ""},
		{"price", "price", ""},
		{"", "a", ""},
		{"price", "", ""},
		{long, long + "b", ""},
	}
	for _, tt := range tests {
		got, ok := Nearest(tt.word, strings.Fields(tt.candidates))
		if got != tt.want || ok != (tt.want != "") {
			t.Errorf("Nearest(%q, %q) = %q, %v; want %q", tt.word, tt.candidates, got, ok, tt.want)
		}
	}
}

func TestHint(t *testing.T) {
	for word, want := range map[string]string{"prize": `; did you mean "price"?`, "weight": ""} {
		if got := Hint(word, []string{"price"}); got != want {
			t.Errorf("Hint(%q) = %q, want %q", word, got, want)
		}
	}
}
