package main

import (
	"fmt"
	"os"
	"strings"
)

// chartFrame takes the height and the body.
const chartFrame = `<svg xmlns="http://www.w3.org/2000/svg" width="900" height="%.0f"` +
	` font-family="sans-serif" font-size="12">
<rect width="100%%" height="100%%" fill="#fff"/>
%s</svg>
`

// writeChart draws two bars for each system and workload: the median rate, and the median resident memory.
func writeChart(path string, contests []*contest) error {
	const left, rateWidth, memoryLeft, memoryWidth, row = 160.0, 400.0, 630.0, 150.0, 18.0
	colors := map[string]string{
		"enrichd":       "#2563eb",
		"flink-partial": "#f59e0b",
		"flink-full":    "#b45309",
		"flink":         "#b45309",
		"streams":       "#64748b",
	}
	maxRate := 1.0
	maxMemory := 1.0
	for _, c := range contests {
		for _, e := range c.entries {
			if len(e.results) > 0 {
				maxRate = max(maxRate, e.median(rate))
				maxMemory = max(maxMemory, e.median(resident))
			}
		}
	}
	var body strings.Builder
	y := 24.0
	text := func(x float64, attributes, text string) {
		fmt.Fprintf(&body, `<text x="%.0f" y="%.0f"%s>%s</text>`+"\n", x, y, attributes, text)
	}
	bar := func(x, width float64, color, label string) {
		fmt.Fprintf(&body, `<rect x="%.0f" y="%.0f" width="%.1f" height="14" fill="%s"/>`+"\n", x, y-11, width, color)
		text(x+width+5, "", label)
	}
	const bold = ` font-weight="bold"`
	text(left, bold, "Input records/s after warm-up (more is better)")
	text(memoryLeft, bold, "Peak resident memory (less is better)")
	for _, c := range contests {
		y += row + 8
		kind := "Stream join: "
		if _, ok := c.data.(*lookups); ok {
			kind = "Lookup: "
		}
		text(12, bold, kind+c.title)
		for _, e := range c.entries {
			y += row
			text(left-8, ` text-anchor="end"`, e.title)
			if len(e.results) == 0 {
				text(left, "", "failed")
				continue
			}
			bar(left, rateWidth*e.median(rate)/maxRate, colors[e.name], fmt.Sprintf("%.0f k", e.median(rate)/1000))
			memory := e.median(resident)
			bar(memoryLeft, memoryWidth*memory/maxMemory, colors[e.name], fmt.Sprintf("%.0f MiB", memory))
		}
	}
	return os.WriteFile(path, fmt.Appendf(nil, chartFrame, y+row, &body), 0o644)
}
