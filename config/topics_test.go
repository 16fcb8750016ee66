package config_test

import (
	"strings"
	"testing"

	"github.com/enrichd/enrichd/config"
)

func TestErrorsInTheChoiceOfRecords(t *testing.T) {
	const later = "{name: b, topic: b, join: {key: {id: a.id}, within: 1m}"
	for streams, want := range map[string]string{
		"{name: a, topic: a, topic_pattern: a}":               "not both",
		"{name: a, topic_pattern: '*.orders'}":                "missing argument to repetition operator",
		"{name: a, topic_pattern: 'a)(b'}":                    "unexpected )",
		"{name: a, topic_pattern: ''}":                        "topic_pattern",
		"{name: a, topic_pattern: }":                          "topic_pattern",
		"{name: a, topic_pattern: a}, " + later + "}":         "needs a single stream",
		"{name: a, topic: a}, " + later + ", where: a.n > 1}": "its own stream alone",
	} {
		file := "name: p\nstreams: [" + streams + "]\noutput: {table: t, columns: {id: a.id}}"
		if _, err := config.Parse("p.yaml", []byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", streams, err, want)
		}
	}
}
