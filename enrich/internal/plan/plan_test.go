package plan

import (
	"strings"
	"sync"
	"testing"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/value"
)

// bind binds a file that has a topic output and no lookup, and so needs no server.
func bind(t *testing.T, yaml string) *Plan {
	t.Helper()
	file, err := config.Parse("test.yaml", []byte(yaml))
	if err != nil {
		t.Fatal(err)
	}
	var findings Findings
	p := Bind(t.Context(), file, Systems{}, Options{}, &findings)
	if err := findings.Err(); err != nil {
		t.Fatal(err)
	}
	return p
}

func TestGoroutinesMayShareAPlan(t *testing.T) {
	// `let` and a call both keep values in the compiled program.
	output := bind(t, `
name: test
streams: [{name: a, topic: first}]
output: {topic: results, columns: {n: "let twice = a.n * 2; max(twice, a.n) + twice"}}
`).Outputs[0]
	var goroutines sync.WaitGroup
	for n := range int64(8) {
		goroutines.Go(func() {
			program := output.Columns[0].Compile()
			row := output.Scope.NewRow()
			tuples := []value.Tuple{string(value.Pack(nil, value.OfInt(n)))}
			for range 50_000 {
				v, err := program.Eval(row.Unpack(tuples))
				if got, _, _ := v.Small(); got != 4*n || err != nil {
					t.Errorf("for %d: got %v and %v, want %d", n, v, err, 4*n)
					return
				}
			}
		})
	}
	goroutines.Wait()
}

const twoStreams = `
name: test
streams:
  - {name: a, topic: first, grace: 1m}
  - name: b
    topic: second
    grace: 2s
    join: {key: {y: a.y, x: a.x}, band: {field: n, of: a.n, distance: 0.5}, within: {before: 1s, after: 1h}}
output: {topic: results, columns: {name: a.name}}
`

func TestTheFingerprintStaysAsCheckpointsHaveIt(t *testing.T) {
	const stored = "co_partitioned false\n" +
		`a: topic first, event_time "" in UTC, grace 1m0s, format json, debezium false, times []` + "\n" +
		`b: topic second, event_time "" in UTC, grace 2s, format json, debezium false, times [], ` +
		`key ["x = a.x" "y = a.y"], before 1s, after 1h0m0s, left false, band n within 0.5 of a.n`
	if got := bind(t, twoStreams).Join.Fingerprint; got != stored {
		t.Errorf("got\n%s", got)
	}
}

func TestTheFingerprintCoversDecoding(t *testing.T) {
	for _, more := range []string{"envelope: debezium", "times: {n: epoch_s}"} {
		changed := strings.Replace(twoStreams, "grace: 1m", "grace: 1m, "+more, 1)
		if bind(t, changed).Join.Fingerprint == bind(t, twoStreams).Join.Fingerprint {
			t.Errorf("%s leaves the fingerprint as it is", more)
		}
	}
}
