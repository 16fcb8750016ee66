package bytesize

import (
	"math"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for s, want := range map[string]int64{
		"0": 0, "010": 10, "512B": 512, "2.0": 2, "1kb": KiB, "0.1KiB": 102,
		"256MiB": 256 * MiB, "256MB": 256 * MiB, "256 mb": 256 * MiB, "256Mi": 256 * MiB, "256m": 256 * MiB,
		"1.5GiB": 1536 * MiB, "2TB": 2 * TiB, "9223372036854775807": math.MaxInt64,
	} {
		if got, err := Parse(s); got != want || err != nil {
			t.Errorf("Parse(%q) = %d, %v; want %d", s, got, err, want)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for want, inputs := range map[string][]string{
		"not a size":         {"", "MiB", "-1", "1e3", "1,5GiB", "1iB", "1 MiB 2", "10%", "0x10", "1."},
		"not a whole number": {"1.5", "1.5B"},
		"too large":          {"9223372036854775808", "8388608TiB"},
	} {
		for _, s := range inputs {
			if _, err := Parse(s); err == nil || !strings.HasPrefix(err.Error(), want) {
				t.Errorf("Parse(%q): got error %v, want %q", s, err, want)
			}
		}
	}
}

func TestFormat(t *testing.T) {
	for n, want := range map[int64]string{
		0: "0B", 100: "100B", 1023: "1023B", KiB: "1KiB", MiB - 1: "1MiB", 10 * MiB: "10MiB",
		1536 * MiB: "1.5GiB", 1234567: "1.18MiB", 2048 * TiB: "2048TiB", -2 * KiB: "-2KiB",
	} {
		if got := Format(n); got != want {
			t.Errorf("Format(%d) = %q, want %q", n, got, want)
		}
	}
}
