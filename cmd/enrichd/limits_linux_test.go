package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

const (
	limitsSchema = `create table fact (id int, name text, note text);
		create view products as select 1 as id, 'tea' as name
		union all select 2, repeat('wide', 250) from generate_series(0, 100000)
		union all select 3, repeat('wide', 10) from generate_series(1, 100000)`
	limitsPipeline = `
name: %[1]s
memory: 8MiB
admin: {listen: none}
streams:
  - {name: sale, topic: %[1]s}
  %[2]s
lookups: [{name: product, table: products, key: {id: sale.product}}]
output: {table: fact, columns: {id: sale.id, name: product.name, note: sale.note}}`
	limitsJoin = `- {name: payment, topic: %s, join: {key: {id: sale.id}, within: 1h}}`
	// outcomes counts the rows and the dead letters.
	outcomes = `select 'rows', count(*) from fact
		union all (select reason, count(*) from enrichd.dead_letters group by 1 order by 1)`
)

// paddedSale returns a sale that white space brings to a size.
func paddedSale(size int) []byte {
	const sale = `{"id": 1, "product": 1}`
	message := bytes.Repeat([]byte{' '}, max(size, len(sale)))
	copy(message, sale)
	return message
}

// notedSale returns a sale with a note of some size, which the pipeline loads.
func notedSale(product, size int) []byte {
	return fmt.Appendf(nil, `{"id": 1, "product": %d, "note": "%s"}`, product, strings.Repeat("n", size))
}

// TestLimitsHoldInTheLeastMemory runs the real binary, since this one holds brokers and perhaps the race detector.
func TestLimitsHoldInTheLeastMemory(t *testing.T) {
	binary := filepath.Join(t.TempDir(), "enrichd")
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", binary, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	largest := paddedSale(16 * bytesize.MiB)
	huge := [][]byte{paddedSale(100 * bytesize.MiB), paddedSale(len(largest) + 1), largest, largest, largest}
	tiny := slices.Concat(make([][]byte, 300_000), slices.Repeat([][]byte{{}}, 20_000)) // tombstones, and empty messages
	deep := []byte(`{"a":` + strings.Repeat("[", 900_000))
	nested := [][]byte{deep, notedSale(2, 0), notedSale(3, 0)}
	large := slices.Repeat([][]byte{notedSale(1, 2*bytesize.MiB)}, 30)
	cases := []limitCase{
		{"uncompressed", kgo.NoCompression(), false, huge[1:], "rows|4;too_large|1"},
		{"uncompressed in a join", kgo.NoCompression(), true, huge[1:], "rows|4;too_large|1"},
		{"nesting and master rows", kgo.NoCompression(), false, nested, "rows|100001;too_large|2"},
		{"large results of a join", kgo.ZstdCompression(), true, large, "rows|31"},
	}
	for name, codec := range map[string]kgo.CompressionCodec{
		"gzip":   kgo.GzipCompression(),
		"snappy": kgo.SnappyCompression(),
		"lz4":    kgo.Lz4Compression(),
		"zstd":   kgo.ZstdCompression(),
	} {
		const want = "rows|4;malformed|20000;too_large|2"
		cases = append(cases, limitCase{name + " in a join", codec, true, slices.Concat(huge, tiny), want})
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) { c.run(t, binary) })
	}
}

// A limitCase is messages that a usual sale follows.
type limitCase struct {
	name     string
	codec    kgo.CompressionCodec
	joined   bool
	messages [][]byte
	want     string // of outcomes
}

func (c limitCase) run(t *testing.T, binary string) {
	db := sandboxtest.Database(t)
	kafka := sandboxtest.Kafka(t)
	sandboxtest.Exec(t, db, limitsSchema)
	topic := c.produce(t, kafka)
	join := ""
	if c.joined {
		payments := kafka.Topic(t, 1)
		kafka.Produce(t, payments, kgo.StringRecord(`{"id": 1}`))
		join = fmt.Sprintf(limitsJoin, payments)
	}
	var log sandboxtest.Log
	cmd := exec.CommandContext(t.Context(), binary, "run", "-c", "/dev/stdin", "--until-end")
	cmd.Env = []string{"DATABASE_URL=" + db, "KAFKA_BROKERS=" + strings.Join(kafka.Addrs, ","), "TMPDIR=" + t.TempDir()}
	cmd.Stdin = strings.NewReader(fmt.Sprintf(limitsPipeline, topic, join))
	cmd.Stderr = &log
	peak, err := runForPeak(cmd)
	if err != nil {
		t.Fatalf("%v: %s", err, &log)
	}
	if got := sandboxtest.Query(t, db, outcomes); got != c.want {
		t.Errorf("got %s, want %s", got, c.want)
	}
	const bound = 8*bytesize.MiB*3/2 + 64*bytesize.MiB
	t.Logf("%d MiB resident", peak/bytesize.MiB)
	if peak == 0 || peak > bound {
		t.Errorf("the bound is %d MiB", bound/bytesize.MiB)
	}
}

// produce returns a new topic with the messages. Small ones share a batch.
func (c limitCase) produce(t *testing.T, kafka *sandboxtest.Cluster) string {
	topic := kafka.Topic(t, 1, "max.message.bytes=40000000", "segment.bytes=100000000")
	client := kafka.Client(t,
		kgo.DefaultProduceTopic(topic),
		kgo.ProducerBatchCompression(c.codec),
		kgo.ManualFlushing(),
		kgo.MaxBufferedRecords(len(c.messages)+1),
		kgo.ProducerBatchMaxBytes(1<<29),
		kgo.BrokerMaxWriteBytes(1<<30),
	)
	sent := kgo.AbortingFirstErrPromise(client)
	for i, message := range append(slices.Clip(c.messages), paddedSale(0)) {
		client.Produce(t.Context(), kgo.SliceRecord(message), sent.Promise())
		if len(message) > bytesize.MiB || i == len(c.messages) {
			if err := client.Flush(t.Context()); err != nil {
				t.Fatal(err)
			}
		}
	}
	if err := sent.Err(); err != nil {
		t.Fatal(err)
	}
	return topic
}

// runForPeak returns the greatest resident size. It asks /proc,
// since the figure of wait4 starts from this process's own.
func runForPeak(cmd *exec.Cmd) (peak int64, err error) {
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	defer time.AfterFunc(time.Minute, func() { _ = cmd.Process.Kill() }).Stop()
	for {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
		_, kibibytes, _ := strings.Cut(string(status), "VmHWM:")
		if _, err := fmt.Sscan(kibibytes, &peak); err != nil { // a process that has ended has none
			return peak * bytesize.KiB, cmd.Wait()
		}
		time.Sleep(5 * time.Millisecond)
	}
}
