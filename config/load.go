package config

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/enrichd/enrichd/internal/util/bytesize"
)

// Load reads the pipeline file at path. Every error is a Faults.
func Load(path string) (*Pipeline, error) {
	data, err := readFile(path)
	if err != nil {
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathErr.Err
		}
		return nil, Faults{{Position{File: path}, "cannot read the file: " + err.Error()}}
	}
	return Parse(path, data)
}

func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxFileSize+1))
}

// Parse reads a pipeline file from data, with variables from the environment. The name appears in
// positions. Every error is a Faults, sorted by position.
func Parse(name string, data []byte) (*Pipeline, error) {
	r := &reader{file: name}
	var p *Pipeline
	if root := r.document(data); root != nil {
		p = readPipeline(field{r: r}.child("the file", root.pos, root))
	}
	if len(r.faults) > 0 {
		return nil, r.faults.sorted()
	}
	return p, nil
}

func readPipeline(f field) *Pipeline {
	m := f.mapping("name", "memory", "latency", "kafka", "postgres", "streams", "joins", "unnest", "lookups",
		"filter", "output", "outputs", "dead_letters", "admin")
	memory := m.get("memory")
	p := &Pipeline{
		Name:     m.require("name").kafkaName().Value,
		Memory:   memory.size(256*bytesize.MiB, 8*bytesize.MiB, bytesize.TiB),
		Latency:  m.get("latency").duration(time.Second, time.Millisecond, 10*time.Minute),
		Kafka:    readKafka(m.get("kafka")),
		Postgres: readPostgres(m.get("postgres")),
		Joins:    readJoins(m.get("joins")),
		Admin:    readAdmin(m.get("admin")),
	}

	// The order matters from here on: an expression sees the names declared before it is read.
	var names scope
	p.Streams = readStreams(m.require("streams"), &names)
	p.Unnest = readUnnests(m.get("unnest"), &names)
	p.Lookups = readLookups(m.get("lookups"), &names)
	filter := m.get("filter")
	p.Filter = filter.condition()
	filter.checkExpression(p.Filter, names)
	outputs := readOutputs(m, names)
	p.Output = outputs[0]
	p.LaterOutputs = append(p.LaterOutputs, outputs[1:]...)
	p.DeadLetters = readDeadLetters(m.get("dead_letters"))

	if !memory.faulty() {
		f.r.checkPinned(p.AllLookups(), p.Memory)
	}
	f.r.checkCombinations(p)
	return p
}
