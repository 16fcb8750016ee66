package main

import (
	"fmt"
	"os"
	"strings"
)

// writePlot draws each scenario's grid points, their predictions and auto, on one axis of records a second.
func writePlot(path string, results []result) error {
	const left, width, top, row = 210.0, 620.0, 56.0, 24.0
	most := 1.0
	for _, r := range results {
		for _, p := range r.grid {
			most = max(most, p.measured, p.predicted, r.auto)
		}
	}
	x := func(rate float64) float64 { return left + width*rate/most }
	bottom := top + row*float64(len(results))
	var svg strings.Builder
	put := func(format string, args ...any) { fmt.Fprintf(&svg, format+"\n", args...) }
	measured := func(x, y float64) { put(`<circle cx="%.0f" cy="%.0f" r="3.5" fill="#2563eb" opacity=".6"/>`, x, y) }
	predicted := func(x, y float64) { put(`<circle cx="%.0f" cy="%.0f" r="2.5" fill="none" stroke="#94a3b8"/>`, x, y) }
	auto := func(x, y float64) { put(`<path d="M%.0f %.0fv18" stroke="#dc2626" stroke-width="3"/>`, x, y-9) }

	put(`<svg xmlns="http://www.w3.org/2000/svg" width="860" height="%.0f" font-family="sans-serif" font-size="12">`,
		bottom+40)
	put(`<rect width="100%%" height="100%%" fill="#fff"/>`)
	for i, legend := range []struct {
		mark func(x, y float64)
		text string
	}{{measured, "pinned settings, measured"}, {predicted, "the same, predicted"}, {auto, "auto, measured"}} {
		legend.mark(left+200*float64(i), 20)
		put(`<text x="%.0f" y="24">%s</text>`, left+200*float64(i)+10, legend.text)
	}
	for rate := 0.0; rate <= most; rate += 200_000 {
		put(`<path d="M%.0f %.0fV%.0f" stroke="#e2e8f0"/>`, x(rate), top-14, bottom-10)
		put(`<text x="%.0f" y="%.0f" text-anchor="middle">%.0f k</text>`, x(rate), bottom+4, rate/1000)
	}
	const axisTitle = "records/s, from Kafka into the warehouse"
	put(`<text x="%.0f" y="%.0f" text-anchor="middle">%s</text>`, left+width/2, bottom+26, axisTitle)
	for i, r := range results {
		y := top + row*float64(i)
		put(`<text x="%.0f" y="%.0f" text-anchor="end">%v</text>`, left-12, y+4, r.scenario)
		for _, p := range r.grid {
			put(`<path d="M%.0f %.0fL%.0f %.0f" stroke="#cbd5e1"/>`, x(p.measured), y-3, x(p.predicted), y+6)
			predicted(x(p.predicted), y+6)
			measured(x(p.measured), y-3)
		}
		auto(x(r.auto), y)
	}
	put("</svg>")
	return os.WriteFile(path, []byte(svg.String()), 0o644)
}
