package starter

import (
	"encoding/binary"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

func TestFlattenedEventsAreMirrored(t *testing.T) {
	for name, deletion := range map[string]*kgo.Record{
		"rewritten": kgo.KeyStringRecord(`{"id": 2}`, `{"id": 2, "name": null, "__deleted": "true"}`),
		"tombstone": {Key: []byte(`{"id": 2}`)},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "")
			mark := `"__deleted": "false"`
			want := []string{`envelope: debezium-flat`, `^  upsert_key: \[id\]`, "TODO: .*there is no table"}
			if deletion.Value == nil {
				mark = `"__op": "c"`
				want = append(want, `^    tombstones: delete`)
			}
			r.send(kgo.KeyStringRecord(`{"id": 1}`, `{"id": 1, "name": "a", `+mark+`}`),
				kgo.KeyStringRecord(`{"id": 2}`, `{"id": 2, "name": "b", `+mark+`}`), deletion)
			r.write(nil, want...)
			r.createProposed()
			r.loads(`table fact`, `select 1, 'a'`)
		})
	}
}

func TestPythonsNaNIsDrafted(t *testing.T) {
	r := newRig(t, "create table fact (id int, price numeric)")
	r.produce(`{"id": 1, "price": 2.5}`, `{"id": 2, "price": NaN}`)
	r.write(nil, `nan: as_null`)
	r.loads(`table fact order by id`, `values (1, 2.5), (2, null)`)
}

func TestKeyFormatsAreDrafted(t *testing.T) {
	for format, key := range map[string][]byte{
		"int32": binary.BigEndian.AppendUint32(nil, 8),
		"int64": binary.BigEndian.AppendUint64(nil, 8),
		"json":  []byte(`"8"`),
		"bytes": {0xff, 8},
	} {
		t.Run(format, func(t *testing.T) {
			r := newRig(t, "create table fact (id int, kafka_key text)")
			r.send(&kgo.Record{Key: key, Value: []byte(`{"id": 1}`)})
			r.write(nil, `key_format: `+format)
			want := `select 1, '8'`
			if format == "bytes" {
				want = `select 1, '\xff08'`
			}
			r.loads(`table fact`, want)
		})
	}
}

func TestDebeziumsTimesWithoutASchemaAreOnTheWallClock(t *testing.T) {
	r := newRig(t, "create table fact (id int primary key, due timestamptz, paid timestamp, opens time)")
	r.send(kgo.KeyStringRecord(`{"id": 1}`,
		`{"op": "c", "after": {"id": 1, "due": 1782907200000000, "paid": 1782907200000, "opens": 32400000000}}`))
	r.write(nil, `due: local_us`, `paid: local_ms`, `opens: local_us`, `timezone: UTC`)
	r.draft.Text = strings.Replace(r.draft.Text, "timezone: UTC", "timezone: Europe/Berlin", 1)
	r.loads(`table fact`, `select 1, timestamptz '2026-07-01 12:00+02', timestamp '2026-07-01 12:00', time '09:00'`)
}

func TestWhatHasOneReadingGetsNoFormat(t *testing.T) {
	r := newRig(t, "")
	r.produce(`{"sent": "Wed, 04 Mar 2026 10:20:30 +0100", "born": "March 4, 2026",
		"version": "2026.3.4", "ship_date": "2026.03.04", "tags": []}`)
	r.write(nil, "TODO: .*there is no table", `\.sales"?\n\noutput`,
		`sent timestamptz`, `born date`, `version text`, `ship_date date`, `tags jsonb`)
	r.createProposed()
	r.loads(`select sent, born from fact`, `select timestamptz '2026-03-04 09:20:30Z', date '2026-03-04'`)
}
