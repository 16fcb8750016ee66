package main

import (
	"fmt"
	"strings"
)

// A shop is orders, and payments and perhaps parcels that each name one.
// Record i of every stream has the event time i ms.
type shop struct {
	streams int
	records int64 // in each stream
	window  int64 // ms, either way
	band    bool  // join on the amount, not on the key
	hot     bool  // all orders have one key, and a few records of the other streams name it
}

var streamNames = []string{"sale", "payment", "parcel"}

const (
	startMillis = 1_767_225_600_000 // 2026
	hotMatches  = 4
	noteLength  = 32
	modulus     = 1_000_003
)

// mix returns a number that looks random, is not negative, and depends only on the record.
func mix(stream int, i int64) int64 {
	x := uint64(i+1) * (0x9E3779B97F4A7C15 + 2*uint64(stream))
	x = (x ^ x>>32) * 0xD6E8FEB86659FD93
	return int64((x ^ x>>32) >> 1)
}

// key returns the order that a record names: any within the window. Near the ends of the topic some do not exist.
func (s shop) key(stream int, i int64) int64 {
	switch {
	case s.hot && (stream == 0 || (i+1)%(s.records/hotMatches) == 0):
		return 0
	case s.hot:
		return i + 1
	case stream == 0:
		return i
	}
	return i - s.window + mix(stream, i)%(2*s.window+1)
}

// appendRecord gives each key an amount of its own, in no order and at least 0.10 from any
// other. Later streams are up to 0.04 off, so the band has the same results as the key.
func (s shop) appendRecord(dst []byte, stream int, i int64) []byte {
	key := s.key(stream, i)
	cents := 10 + 10*(key*0x9E3779B1&(1<<28-1))
	if stream > 0 {
		cents += i%9 - 4
	}
	return fmt.Appendf(dst, `{"id":%d,"key":%d,"amount":%d.%02d,"at":%d,"note":"%0*x"}`,
		i, key, cents/100, cents%100, startMillis+i, noteLength, mix(stream, i))
}

// A digest stands for a set of results.
type digest struct{ count, checksum int64 }

func (s shop) digestQuery() string {
	product := "1"
	notes := "0"
	for _, name := range streamNames[:s.streams] {
		product += fmt.Sprintf(" * (%s_id + 1) %% %d", name, modulus)
		notes += fmt.Sprintf(" + length(%s_note)", name)
	}
	return fmt.Sprintf("select count(*), coalesce(sum(%s + %s), 0)::bigint from joined", product, notes)
}

// expected joins the streams without enrichd.
func (s shop) expected() (d digest) {
	byKey := make([][][]int64, s.streams)
	for stream := 1; stream < s.streams; stream++ {
		byKey[stream] = make([][]int64, s.records)
		for i := range s.records {
			if key := s.key(stream, i); key >= 0 && key < s.records {
				byKey[stream][key] = append(byKey[stream][key], i)
			}
		}
	}
	var extend func(order int64, stream int, product int64)
	extend = func(order int64, stream int, product int64) {
		if stream == s.streams {
			d.count++
			d.checksum += product + int64(s.streams)*noteLength
			return
		}
		for _, i := range byKey[stream][s.key(0, order)] {
			if max(i-order, order-i) <= s.window {
				extend(order, stream+1, product*(i+1)%modulus)
			}
		}
	}
	for order := range s.records {
		extend(order, 1, (order+1)%modulus)
	}
	return d
}

const joinedTable = `create table joined (
	sale_id bigint, sale_note text, payment_id bigint, payment_note text, parcel_id bigint, parcel_note text)`

func (s shop) pipeline(name, topics string, memory int64) string {
	condition := "key: {key: sale.key}"
	if s.band {
		condition = "band: {field: amount, of: sale.amount, distance: 0.04}"
	}
	const eventTime = "event_time: at, times: {at: epoch_ms}, grace: 1s"
	var streams, columns []string
	for i, stream := range streamNames[:s.streams] {
		settings := fmt.Sprintf("name: %s, topic: %s-%s, %s", stream, topics, stream, eventTime)
		if i > 0 {
			settings += fmt.Sprintf(", join: {%s, within: %dms}", condition, s.window)
		}
		streams = append(streams, "{"+settings+"}")
		columns = append(columns, fmt.Sprintf("%s_id: %[1]s.id, %[1]s_note: %[1]s.note", stream))
	}
	return fmt.Sprintf("name: %s\nmemory: %d\nstreams: [%s]\noutput: {table: joined, columns: {%s}}\n",
		name, memory, strings.Join(streams, ", "), strings.Join(columns, ", "))
}
