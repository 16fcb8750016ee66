package plan

import (
	"strings"
	"testing"
)

func TestWhichDecodingSettingsAJoinCanChange(t *testing.T) {
	for _, c := range []struct {
		from, to, key string
		can           bool
	}{
		{"", "nan: refuse, key_format: auto", "a._key", true},
		{"", "nan: as_null", "a.x", true},
		{"", "nan: keep", "a.x", true},
		{"nan: as_null", "nan: keep", "a.x", false},
		{"nan: as_null", "", "a.x", false},
		{"envelope: debezium", "envelope: debezium-flat", "a.x", false},
		{"envelope: debezium", "envelope: debezium-flat, nan: keep", "a.x", false},
		{"", "key_format: int64", "a.order_key", true},
		{"", "key_format: int64", "a._key", false},
		{"", "key_format: json, nan: keep", "a._key.id", false},
	} {
		lineOf := func(settings string) string {
			file := strings.NewReplacer("grace: 1m", "grace: 1m, "+settings, "a.x", c.key).Replace(twoStreams)
			return strings.Split(bind(t, file).Join.Fingerprint, "\n")[1]
		}
		if got := CanFollow(lineOf(c.to), lineOf(c.from)); got != c.can {
			t.Errorf("from {%s} to {%s}, joined on %s: got %v", c.from, c.to, c.key, got)
		}
	}
}
