//go:build debezium

package enrich_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/sandbox"
)

// A connector is one configuration of Debezium. Its name is also that of its slot, and the prefix of its topics.
type connector struct {
	name     string
	settings []string
}

// A capture is a JVM in which connectors read the schema "source" of a world's database.
// scripts/debezium has its program.
type capture struct {
	w          *world
	connectors []connector
	folder     *sandbox.Folder
	program    *sandbox.Program
}

// startCapture returns once each connector has taken its snapshot. They are stopped when the test ends.
func startCapture(w *world, connectors ...connector) *capture {
	w.t.Helper()
	classpath := os.Getenv("ENRICHD_TEST_DEBEZIUM_CLASSPATH")
	if classpath == "" {
		w.t.Fatal("run this test with scripts/test-debezium")
	}
	folder, err := sandbox.NewFolder("debezium")
	w.must(err)
	w.t.Cleanup(func() { w.must(folder.Close()) })
	c := &capture{w: w, connectors: connectors, folder: folder}

	w.query(`create table source.marks (name text primary key);
		insert into source.marks values ('the snapshot');
		create publication dbz_publication for all tables`)
	argv := []string{
		"java", "-cp", classpath, "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1",
		"-Duser.timezone=" + mirrorZone, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "enrichd.Capture",
	}
	for _, connector := range connectors {
		path := folder.Path(connector.name + ".properties")
		w.must(os.WriteFile(path, []byte(c.properties(connector)), 0o600))
		argv = append(argv, path)
	}
	c.program, err = folder.Start(argv...)
	w.must(err)
	c.await("the snapshot")
	return c
}

func (c *capture) properties(connector connector) string {
	db, err := pgconn.ParseConfig(c.w.db)
	c.w.must(err)
	return fmt.Sprintf(`
		connector.class=io.debezium.connector.postgresql.PostgresConnector
		offset.storage=org.apache.kafka.connect.storage.MemoryOffsetBackingStore
		record.processing.threads=1
		errors.max.retries=0
		plugin.name=pgoutput
		schema.include.list=source
		name=%[1]s
		slot.name=%[1]s
		topic.prefix=%[1]s
		database.hostname=%s
		database.port=%d
		database.user=%s
		database.password=%s
		database.dbname=%s
		%s`, connector.name, db.Host, db.Port, db.User, db.Password, db.Database, strings.Join(connector.settings, "\n"))
}

// finish returns once every change so far is in the files, and the JVM has ended.
func (c *capture) finish() {
	c.w.t.Helper()
	c.w.query("insert into source.marks values ('the end')")
	c.await("the end")
	c.w.must(c.program.Signal(syscall.SIGKILL))
	const slots = " from pg_replication_slots where database = current_database()"
	c.w.await("select bool_or(active)"+slots, "f")
	c.w.query("select pg_drop_replication_slot(slot_name)" + slots) // their names are the cluster's
}

// await waits until each connector has passed a row of the table of marks.
func (c *capture) await(mark string) {
	c.w.t.Helper()
	deadline := time.Now().Add(10 * patience)
	for _, connector := range c.connectors {
		for !strings.Contains(c.program.Output(), connector.name+" has reached "+mark) {
			if c.program.Exited() || time.Now().After(deadline) {
				c.w.t.Fatalf("the connector %s does not reach %s:\n%s", connector.name, mark, c.program.Output())
			}
			time.Sleep(50 * time.Millisecond)
		}
	}
}

// messages returns those of a file that the program has written.
func (c *capture) messages(file string) (records []*kgo.Record) {
	data, err := os.ReadFile(c.folder.Path(file))
	c.w.must(err)
	next := func() []byte {
		length := int32(binary.BigEndian.Uint32(data))
		data = data[4:]
		if length < 0 {
			return nil
		}
		part := data[:length]
		data = data[length:]
		return part
	}
	for len(data) > 0 {
		key := next()
		records = append(records, &kgo.Record{Key: key, Value: next()})
	}
	return records
}
