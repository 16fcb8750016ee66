package enrich_test

import (
	"io"
	"log/slog"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
)

// withoutServers names none, whatever the environment does.
func withoutServers(t *testing.T) *config.Pipeline {
	t.Helper()
	const yaml = "{name: test, streams: [{name: e, topic: in}], output: {topic: out, columns: {id: e.id}}}"
	c, err := config.Parse("test.yaml", []byte(yaml))
	if err != nil {
		t.Fatal(err)
	}
	c.Kafka.Brokers = nil
	c.Postgres.Warehouse.Value = ""
	return c
}

func previewOf(lines string) enrich.Preview {
	return enrich.Preview{Inputs: map[string]io.Reader{"e": strings.NewReader(lines)}}
}

func TestAPipelineBuiltByHandIsRefused(t *testing.T) {
	emptied := withoutServers(t)
	emptied.Postgres = config.Postgres{}
	handMade := &config.Pipeline{Name: "test", Streams: []config.Stream{{Name: config.Text{Value: "e"}}}}
	for _, c := range []*config.Pipeline{nil, {}, handMade, emptied} {
		p := enrich.New(c, enrich.Options{})
		_, checkErr := p.Check(t.Context())
		_, previewErr := p.Preview(t.Context(), previewOf("{}"))
		_, followErr := p.FollowSQL(t.Context())
		for _, err := range []error{checkErr, previewErr, followErr, p.Run(t.Context())} {
			wantError(t, err, "config.Load or config.Parse")
		}
		if p.Progress().Ready {
			t.Error("it is ready")
		}
	}
}

func TestAPreviewNeedsNoWriters(t *testing.T) {
	p := enrich.New(withoutServers(t), enrich.Options{Log: slog.New(slog.DiscardHandler)})
	dead, err := p.Preview(t.Context(), previewOf("{\"id\": 1}\nbroken"))
	if dead != 1 || err != nil {
		t.Errorf("%d dead letters, error %v", dead, err)
	}
}

func TestAPipelineRunsOnce(t *testing.T) {
	p := enrich.New(withoutServers(t), enrich.Options{})
	wantError(t, p.Run(t.Context()), "no broker is named")
	wantError(t, p.Run(t.Context()), "has been run already")
}
