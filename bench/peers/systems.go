package main

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"text/template"

	"github.com/enrichd/enrichd/bench/internal/rig"
)

// A process is a system at work.
type process interface {
	Pid() int
	Log() string
	Stop() error
}

func enrichd(memory int64, pipeline func(run string) string) *entry {
	start := func(b *bench, run string) (process, error) {
		url := func(role string) string { return fmt.Sprintf("postgres://%s@%s?sslmode=disable", role, b.database()) }
		file := fmt.Sprintf("name: %s\nmemory: %d\npostgres: {master: %q, warehouse: %q}\n%s",
			run, memory, url("reader"), url("writer"), pipeline(run))
		if *verbose {
			log.Print("\n", file)
		}
		return b.Launch(file, fmt.Sprint("--pprof=", *profiles != ""))
	}
	return &entry{name: "enrichd", title: "enrichd", memory: fmt.Sprintf("`memory` %d", memory/mib), start: start}
}

func (b *bench) database() string {
	c := b.Conn.Config()
	return fmt.Sprintf("%s:%d/%s", c.Host, c.Port, c.Database)
}

//go:embed flink/*.sql streams/*.properties
var jobFiles embed.FS

// settings are what the templates in jobFiles see.
type settings struct {
	Job                      dataset
	CacheRows                int64 // 0 for the full cache
	RocksDB                  int64 // bytes; 0 for state on the heap
	Name, Dir, Brokers, JDBC string
	Parallelism              int
}

// A heap has the sizes of a JVM's generations, in bytes.
type heap struct {
	old, young int64
	tenure     bool // what survives one collection is state, and goes to the old generation at once
}

func (h heap) flags() []string {
	total := (h.old + h.young) / mib
	flags := []string{
		"-XX:+UseParallelGC",
		fmt.Sprintf("-Xms%dm", total),
		fmt.Sprintf("-Xmx%dm", total),
		fmt.Sprintf("-Xmn%dm", h.young/mib),
		"-XX:MetaspaceSize=256m",
		"-XX:+UseTransparentHugePages",
		"-XX:+ExitOnOutOfMemoryError",
		"-Xlog:gc",
	}
	if h.tenure {
		flags = append(flags, "-XX:+AlwaysTenure", "-XX:-UseAdaptiveSizePolicy", "-XX:SurvivorRatio=64")
	}
	return flags
}

func flink(name, title, script string, s settings, h heap) *entry {
	return peer(name, title, "flink", script, s, h)
}

func kafkaStreams(s settings, h heap) *entry {
	return peer("streams", "Kafka Streams", "streams", "joins.properties", s, h)
}

func peer(name, title, project, job string, s settings, h heap) *entry {
	memory := fmt.Sprint("heap ", (h.old+h.young)/mib)
	if s.RocksDB > 0 {
		memory += fmt.Sprint(", RocksDB ", s.RocksDB/mib)
	}
	return &entry{name: name, title: title, memory: memory, start: func(b *bench, run string) (process, error) {
		s.Name = run
		s.Dir = filepath.Join(b.Dir, run)
		s.Parallelism = *parallelism
		s.Brokers = strings.Join(b.Broker.Addrs(), ",")
		s.JDBC = "jdbc:postgresql://" + b.database()
		file, err := s.writeJob(project, job)
		if err != nil {
			return nil, err
		}
		return startJVM(s.Dir, h, b.classpaths[project], file)
	}}
}

// writeJob fills a project's template in, and returns the file that it has made of it in s.Dir.
func (s settings) writeJob(project, job string) (file string, err error) {
	templates, err := template.ParseFS(jobFiles, project+"/*")
	if err != nil {
		return "", err
	}
	var text bytes.Buffer
	if err := templates.ExecuteTemplate(&text, job, s); err != nil {
		return "", err
	}
	if *verbose {
		log.Print("\n", &text)
	}
	file = filepath.Join(s.Dir, job)
	return file, errors.Join(os.Mkdir(s.Dir, 0o700), os.WriteFile(file, text.Bytes(), 0o600))
}

// A jvm runs a peer's job until its standard input is closed, so it never outlives this program.
type jvm struct {
	cmd   *exec.Cmd
	input io.Closer
	dir   string
}

func startJVM(dir string, h heap, classpath, file string) (process, error) {
	cmd := exec.Command("java", append(h.flags(), "-XX:-UsePerfData", "-XX:-UseDynamicNumberOfCompilerThreads",
		"--add-opens=java.base/java.util=ALL-UNNAMED", "--add-opens=java.base/java.lang=ALL-UNNAMED",
		"-Djava.io.tmpdir="+dir, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", classpath, "peers.Job", file)...)
	output, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		return nil, err
	}
	defer output.Close()
	cmd.Dir = dir
	cmd.Stdout = output
	cmd.Stderr = output
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	return &jvm{cmd, input, dir}, cmd.Start()
}

func (j *jvm) Pid() int { return j.cmd.Process.Pid }

func (j *jvm) Log() string {
	text, _ := os.ReadFile(filepath.Join(j.dir, "log")) // a missing log is an empty one
	return string(text)
}

func (j *jvm) Stop() error { return errors.Join(j.input.Close(), j.cmd.Wait()) }

// build compiles the peers' jobs, and returns the classpath of each Maven project by its folder.
func build() (map[string]string, error) {
	root, err := rig.Checkout()
	if err != nil {
		return nil, err
	}
	home := filepath.Join(root, "bench", "peers")
	_, err = rig.Output("mvn", "--batch-mode", "--quiet", "--file", home,
		"compile", "dependency:build-classpath", "-Dmdep.outputFile=target/classpath")
	if err != nil {
		return nil, err
	}
	classpaths := map[string]string{}
	for _, project := range []string{"flink", "streams"} {
		libraries, err := os.ReadFile(filepath.Join(home, project, "target", "classpath"))
		if err != nil {
			return nil, err
		}
		classpaths[project] = filepath.Join(home, project, "target", "classes") + ":" + string(libraries)
	}
	return classpaths, nil
}
