package main

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/santhosh-tekuri/jsonschema/v6"
)

var yamlBlock = regexp.MustCompile("(?ms)^ *```ya?ml\r?\n(.*?)^ *```")

// documentedPipelines returns the YAML blocks of the README and the docs, and the examples' files, by their place.
func documentedPipelines(root fs.FS) (map[string]string, error) {
	pipelines := map[string]string{}
	return pipelines, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		top, _, _ := strings.Cut(name, "/")
		documents := top == "." || top == "docs" || top == "examples"
		if err == nil && entry.IsDir() && !documents {
			return fs.SkipDir
		}
		page := path.Ext(name) == ".md"
		example := top == "examples" && path.Ext(name) == ".yaml"
		if err != nil || !page && !example {
			return err
		}
		data, err := fs.ReadFile(root, name)
		if example {
			pipelines[name] = string(data)
			return err
		}
		for _, at := range yamlBlock.FindAllSubmatchIndex(data, -1) {
			line := 1 + strings.Count(string(data[:at[2]]), "\n")
			pipelines[fmt.Sprintf("%s:%d", name, line)] = string(data[at[2]:at[3]])
		}
		return err
	})
}

func TestDocumentedPipelinesPassTheCheck(t *testing.T) {
	pipelines, err := documentedPipelines(os.DirFS("../.."))
	if err != nil || len(pipelines) < 2 || pipelines["examples/sales/pipeline.yaml"] == "" {
		t.Fatalf("found %d pipelines: %v", len(pipelines), err)
	}
	for place, text := range pipelines {
		file := filepath.Join(t.TempDir(), "pipeline.yaml")
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		check := exec.CommandContext(t.Context(), "enrichd", "check", "--offline", "-c", file)
		check.Env = []string{
			"DATABASE_URL=postgres://127.0.0.1/shop",
			"KAFKA_BROKERS=127.0.0.1:9092",
			"ENRICHD_TOKEN=example-token",
		}
		if out, err := check.CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", place, err, out)
		}
	}
}

func TestDocumentedPipelinesFitTheSchema(t *testing.T) {
	pipelines, err := documentedPipelines(os.DirFS("../.."))
	if err != nil || len(pipelines) < 2 {
		t.Fatalf("found %d pipelines: %v", len(pipelines), err)
	}
	schema, err := jsonschema.NewCompiler().Compile("../../docs/pipeline.schema.json")
	if err != nil {
		t.Fatal(err)
	}
	for place, text := range pipelines {
		var file any
		err := yaml.UnmarshalWithOptions([]byte(text), &file, yaml.AllowDuplicateMapKey()) // a key may override a merged one
		if err == nil {
			err = schema.Validate(file)
		}
		if err != nil {
			t.Errorf("%s: %v", place, err)
		}
	}
}

func TestEveryCommandHasExamplesWithItsOwnFlags(t *testing.T) {
	root := new(app).rootCommand()
	for _, cmd := range append(root.Commands(), root) {
		if !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		for _, example := range regexp.MustCompile(`enrichd ([^|>)\n]+)`).FindAllStringSubmatch(cmd.Example, -1) {
			found, args, err := root.Find(strings.Fields(example[1]))
			if err == nil {
				err = found.ParseFlags(args)
			}
			if err != nil {
				t.Errorf("%s: %v", example[0], err)
			}
		}
	}
}
