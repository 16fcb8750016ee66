package propertytest

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"
)

const (
	partitions = 2
	items      = 12 // the keys of master tables are below this
	idLimit    = 1000
	grace      = 30 * time.Second
)

var epoch = time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)

// A message is one of a topic, which is called after its stream.
type message struct {
	topic     string
	partition int
	id        int
	value     string
}

// inputSQL makes the messages readable. The run fills input, where doc is null for a malformed message.
const inputSQL = `create table input (topic text, p int, o bigint, id int, doc jsonb);
create table records (topic text, p int, o bigint, id int, doc jsonb, at timestamptz, kind text, n int, item int,
  ref int, token int, owner int, version int, gone bool, price text, pad text, lines jsonb, codes jsonb)`

const recordsSQL = `insert into records
  select r.* from input i, jsonb_populate_record(null::records, to_jsonb(i) || i.doc) r where i.doc is not null`

// drawMessages draws a record a second, out of order by less than the grace unless it is late.
func (d *drawing) drawMessages() {
	topics := []string{"a"}
	if d.joined && !d.oneTopic {
		topics = append(topics, "b")
	}
	count := 150 + d.rng.IntN(250)
	malformed := d.maybe("malformed", 50)
	late := d.maybe("late", 50)
	for id := 1; id <= count; id++ {
		partition := d.rng.IntN(partitions)
		record := d.drawRecord(id, partition)
		if late && d.chance(5) {
			delay(record)
		}
		m := message{pick(d, topics...), partition, id, mustJSON(record)}
		if malformed && d.chance(2) {
			m.value = m.value[:len(m.value)/2]
		}
		d.messages = append(d.messages, m)
	}
	if !d.joined {
		return
	}
	// These pass every `where`, match nothing, and close all windows but their own.
	for _, topic := range topics {
		for partition := range partitions {
			count++
			last := object{"id": count, "at": epoch.AddDate(0, 1, 0), "kind": "last", "n": 9}
			d.messages = append(d.messages, message{topic, partition, count, mustJSON(last)})
		}
	}
}

func (d *drawing) drawRecord(id, partition int) object {
	// Kafka orders only a partition, so each key keeps to one.
	key := func(keys int) int { return d.rng.IntN(keys)*partitions + partition }
	record := d.drawPart()
	record["id"] = id
	record["at"] = epoch.Add(time.Duration(id-d.rng.IntN(int(grace.Seconds()))) * time.Second)
	record["owner"] = key(15)
	record["version"] = id/20 + d.rng.IntN(6)
	record["note"] = "the record's"
	record["pad"] = strings.Repeat("x", d.rng.IntN(1000))
	d.mostly(record, "kind", pick(d, "sale", "sale", "quote", "refund"))
	d.mostly(record, "ref", key(8))
	d.mostly(record, "token", key(12))
	d.mostly(record, "lines", d.drawArray(3, d.drawLine))
	d.mostly(record, "codes", d.drawArray(3, d.drawCode))
	return record
}

// delay makes a record likely to be late. It gets a key for `dedupe` that is whole and its own,
// since whether a late record is still found to be a repeat depends on how long keys are kept.
func delay(record object) {
	record["at"] = record["at"].(time.Time).Add(-grace)
	record["token"] = -record["id"].(int)
	record["kind"] = "sale"
}

// drawPart draws the fields that records share with the elements of their arrays.
func (d *drawing) drawPart() object {
	part := object{"price": json.Number(fmt.Sprintf("%d.%02d", d.rng.IntN(50), d.rng.IntN(100)))}
	if d.chance(3) {
		part["price"] = "many"
	}
	d.mostly(part, "n", d.rng.IntN(10))
	d.mostly(part, "item", d.rng.IntN(items))
	d.mostly(part, "gone", d.chance(20))
	return part
}

func (d *drawing) drawLine() any {
	line := d.drawPart()
	d.mostly(line, "parts", d.drawArray(2, func() any { return d.drawPart() }))
	d.mostly(line, "codes", d.drawArray(2, d.drawCode))
	return line
}

func (d *drawing) drawCode() any { return d.rng.IntN(items) }

func (d *drawing) drawArray(longest int, drawElement func() any) []any {
	array := make([]any, d.rng.IntN(longest+1))
	for i := range array {
		if !d.chance(3) {
			array[i] = drawElement()
		}
	}
	return array
}

// mostly sets a field, or now and then makes it null or leaves it out.
func (d *drawing) mostly(o object, field string, value any) {
	switch d.rng.IntN(40) {
	case 0:
	case 1:
		o[field] = nil
	default:
		o[field] = value
	}
}

func mustJSON(v any) string {
	text, err := json.Marshal(v)
	if err != nil {
		panic(err)
	}
	return string(text)
}
