// Package percent reads and writes shares as the pipeline file and the HTTP API spell them.
package percent

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

// Parse reads "90%", or the fraction "0.9". Its error continues a sentence that starts with the setting's name.
func Parse(s string) (float64, error) {
	digits, isPercent := strings.CutSuffix(s, "%")
	share, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if isPercent {
		share /= 100
	}
	inRange := share >= 0.01 && share <= 1 // which NaN is not
	if err != nil || !inRange {
		return 0, errors.New("must be a share from 1% to 100%, such as 90%")
	}
	return share, nil
}

// Format writes a share as a percentage.
func Format(share float64) string {
	return strconv.FormatFloat(math.Round(share*1e6)/1e4, 'f', -1, 64) + "%"
}
