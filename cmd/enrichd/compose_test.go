package main

import (
	"net"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/api/listen"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// loadCompose holds the file against the Compose specification, with the loader of docker compose.
func loadCompose(t *testing.T) types.Services {
	project, err := loader.LoadWithContext(t.Context(), types.ConfigDetails{
		WorkingDir:  "../..",
		ConfigFiles: types.ToConfigFiles([]string{"../../docker-compose.yml"}),
		Environment: types.Mapping{},
	})
	if err != nil {
		t.Fatal(err)
	}
	return project.Services
}

func TestComposeFileIsValid(t *testing.T) {
	services := loadCompose(t)
	for name, s := range services {
		if s.HealthCheck == nil {
			t.Errorf("%s has no health check", name)
		}
		for _, port := range s.Ports {
			if !listen.IsLoopback(port.HostIP) {
				t.Errorf("%s publishes %s beyond loopback", name, port.Published)
			}
		}
	}
	env := services["enrichd"].Environment
	if err := listen.Check(*env["ENRICHD_LISTEN"], *env["ENRICHD_TOKEN"]); err != nil {
		t.Error(err)
	}
}

// The seed, the feeder's sales, and enrichd's command and health check run without containers, on loopback.
func TestComposeStackLoadsTheWarehouse(t *testing.T) {
	t.Parallel()
	services := loadCompose(t)
	db := sandboxtest.Database(t)
	kafka := sandboxtest.Kafka(t)
	seed, err := os.ReadFile(services["postgres"].Volumes[0].Source)
	if err != nil {
		t.Fatal(err)
	}
	sandboxtest.Exec(t, db, string(seed))
	t.Cleanup(func() { sandboxtest.Exec(t, db, "drop owned by etl cascade; drop role etl") })
	feeder := services["feeder"].Volumes[0].Source
	sales, err := exec.CommandContext(t.Context(), "bash", feeder, "500", "--print").Output()
	if err != nil {
		t.Fatal(err)
	}
	var records []*kgo.Record
	for line := range strings.Lines(string(sales)) {
		records = append(records, kgo.StringRecord(line))
	}
	topic := kafka.Topic(t, 1)
	kafka.Produce(t, topic, records...)

	service := services["enrichd"]
	pipeline, err := os.ReadFile(service.Volumes[0].Source)
	if err != nil {
		t.Fatal(err)
	}
	file := t.TempDir() + "/pipeline.yaml"
	edited := strings.Replace(string(pipeline), "topic: sales", "topic: "+topic, 1)
	if err := os.WriteFile(file, []byte(edited), 0o600); err != nil {
		t.Fatal(err)
	}
	args := slices.Clone(service.Command)
	args[slices.Index(args, service.Volumes[0].Target)] = file
	inside, _ := url.Parse(*service.Environment["DATABASE_URL"])
	database, _ := url.Parse(db)
	database.User = inside.User
	env := []string{"DATABASE_URL=" + database.String(), "KAFKA_BROKERS=" + strings.Join(kafka.Addrs, ","),
		"ENRICHD_LISTEN=" + freeAddr(t), "ENRICHD_TOKEN=" + *service.Environment["ENRICHD_TOKEN"]}
	healthy := func() bool {
		check := exec.CommandContext(t.Context(), "enrichd", service.HealthCheck.Test[2:]...)
		check.Env = env
		return check.Run() == nil
	}
	if healthy() {
		t.Error("enrichd is healthy before it has started")
	}
	var log sandboxtest.Log
	run := exec.CommandContext(t.Context(), "enrichd", args...)
	run.Env = env
	run.Stderr = &log
	if err := run.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = run.Wait() }) // the test's context has killed it
	const loaded = `select (select count(*) from dw.sales_fact),
		(select string_agg(reason, ',') from enrichd.dead_letters)`
	deadline := time.Now().Add(time.Minute)
	for !healthy() || sandboxtest.Query(t, db, loaded) != "499|no_match" {
		if time.Now().After(deadline) {
			t.Fatalf("not healthy, or not loaded:\n%s", &log)
		}
		time.Sleep(100 * time.Millisecond)
	}
	got := sandboxtest.Query(t, db, "select sum(total) from dw.sales_fact")
	salesArray := "[" + strings.ReplaceAll(strings.TrimSpace(string(sales)), "\n", ",") + "]"
	want := sandboxtest.Query(t, db, "select sum(qty * price) from json_to_recordset('"+salesArray+"') "+
		"s(product_id int, qty int) join shop.products on id = product_id")
	if got != want {
		t.Errorf("the total is %s, want %s", got, want)
	}
}

func freeAddr(t *testing.T) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}

func TestTheImageIsBuiltFromAllItsPackages(t *testing.T) {
	ignore, err := os.ReadFile("../../.dockerignore")
	if err != nil {
		t.Fatal(err)
	}
	packages, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range strings.Fields(string(packages)) {
		path, own := strings.CutPrefix(name, "github.com/enrichd/enrichd/")
		if top, _, _ := strings.Cut(path, "/"); own && !slices.Contains(strings.Fields(string(ignore)), "!"+top) {
			t.Errorf(".dockerignore leaves out %s", path)
		}
	}
}
