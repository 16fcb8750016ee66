package config

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

var (
	bareNumber  = regexp.MustCompile(`^[0-9]+(\.[0-9]+)?$`)
	leadingDays = regexp.MustCompile(`^([0-9]+(?:\.[0-9]+)?)d([0-9].*)?$`)
)

// parseDuration reads Go's syntax, which may follow a number of days: 7d, 1d12h.
func parseDuration(s string) (time.Duration, error) {
	days, rest := 0.0, s
	if m := leadingDays.FindStringSubmatch(s); m != nil {
		days, _ = strconv.ParseFloat(m[1], 64) // an overflow gives +Inf
		rest = m[2]
		if rest == "" {
			rest = "0"
		}
	}
	d, err := time.ParseDuration(rest)
	switch {
	case err != nil && bareNumber.MatchString(s):
		return 0, errors.New("a number without a unit; add ms, s, m, h or d")
	case err != nil:
		return 0, errors.New("not a duration; write a number and ms, s, m, h or d, such as 30s or 1h30m")
	case days*float64(day)+float64(d) >= math.MaxInt64:
		return math.MaxInt64, nil // beyond every bound
	}
	return time.Duration(math.Round(days*float64(day))) + d, nil
}

// formatDuration prints d as one would write it: 10m, not 10m0s.
func formatDuration(d time.Duration) string {
	if d > 0 && d%day == 0 {
		return strconv.Itoa(int(d/day)) + "d"
	}
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}
