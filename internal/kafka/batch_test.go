package kafka

import (
	"reflect"
	"testing"
)

func TestNewBatchKeepsEverything(t *testing.T) {
	records := []Record{
		{Offset: 7, Timestamp: 1_700_000_000_000, Key: []byte("k"), Value: []byte("v")},
		{Offset: 3, Timestamp: -1, Key: []byte{}, Headers: Headers{}.With([]byte("a"), nil).With([]byte("b"), []byte{})},
		{Offset: 1 << 50, Omitted: 1 << 33},
		{Offset: 9, Value: []byte{}},
	}
	b := NewBatch(Partition{"t", 1}, records)
	var got []Record
	for i := range b.Len() {
		got = append(got, b.Record(i))
	}
	if !reflect.DeepEqual(got, records) {
		t.Errorf("got %+v, want %+v", got, records)
	}
	if b.Next != 10 || b.Offset(2) != 1<<50 || b.Partition != (Partition{"t", 1}) {
		t.Errorf("got Next %d, Offset(2) %d, %v", b.Next, b.Offset(2), b.Partition)
	}
	var headers [][]byte
	for key, value := range b.Record(1).Headers.All() {
		headers = append(headers, key, value)
	}
	if want := [][]byte{[]byte("a"), nil, []byte("b"), {}}; !reflect.DeepEqual(headers, want) {
		t.Errorf("got headers %q, want %q", headers, want)
	}
}
