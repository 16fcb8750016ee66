package fetch

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

// randomLog mixes codecs, interleaved transactions, compaction gaps and empty batches.
func randomLog(rng *rand.Rand, batches int) (log reply) {
	var end int64
	names := slices.Sorted(maps.Keys(packers))
	fields := [][]byte{nil, {}, []byte("x"), bytes.Repeat([]byte("long"), 50)}
	field := func() []byte { return fields[rng.IntN(len(fields))] }
	commits := map[int64]bool{} // the fate of each producer's open transaction
	for range batches {
		producer := rng.Int64N(4)
		commit, open := commits[producer]
		if open && rng.IntN(2) == 0 {
			log.RecordBatches = append(log.RecordBatches, marker(end, producer, commit)...)
			delete(commits, producer)
			end++
			continue
		}
		header := kmsg.RecordBatch{FirstOffset: end, ProducerID: producer}
		header.Attributes = int16(rng.IntN(2)) * wire.LogAppendTimeFlag
		if producer > 0 {
			header.Attributes |= wire.TransactionalFlag
			if !open {
				commits[producer] = rng.IntN(2) == 0
				if !commits[producer] {
					aborted := abortedTransaction{ProducerID: producer, FirstOffset: end}
					log.AbortedTransactions = append(log.AbortedTransactions, aborted)
				}
			}
		}
		records := make([]*kgo.Record, 1+rng.IntN(6))
		for i := range records {
			if rng.IntN(4) > 0 {
				records[i] = &kgo.Record{Key: field(), Value: field()}
				for range rng.IntN(3) {
					records[i].Headers = append(records[i].Headers, kgo.RecordHeader{Key: string(field()), Value: field()})
				}
			}
		}
		log.RecordBatches = append(log.RecordBatches, recordBatch(header, packers[names[rng.IntN(len(names))]], records)...)
		end += int64(len(records) + rng.IntN(2))
	}
	slices.Reverse(log.AbortedTransactions)
	return log
}

func TestWalkAgreesWithFranzGo(t *testing.T) {
	s := new(scratch)
	for seed := range uint64(200) {
		rng := rand.New(rand.NewPCG(seed, 0))
		log := randomLog(rng, 30)
		log.RecordBatches = log.RecordBatches[:len(log.RecordBatches)-rng.IntN(200)]
		offset := rng.Int64N(wire.Entry(log.RecordBatches).LastOffset() + 1)
		s.batchBytes = 1 << rng.IntN(14)

		want, wantEnd := oracle(log, offset)
		kafkatest.Must(t, want.Err)
		got, end, err := walkAll(t, s, log, offset)
		kafkatest.Must(t, err)
		kafkatest.WantRecords(t, got, want.Records)
		if end != wantEnd {
			t.Fatalf("seed %d: ends at %d, want %d", seed, end, wantEnd)
		}
	}
}

func legacyLog() (log []byte) {
	log = append(log, legacyMessage(0, 0, codec.None, []byte("a"))...)
	log = append(log, legacyMessage(1, 1, codec.None, nil)...)
	inner := slices.Concat(legacyMessage(1, 0, codec.None, []byte("b")), legacyMessage(1, 1, codec.None, []byte("c")))
	log = append(log, legacyMessage(1, 3, codec.Gzip, packers["gzip"].pack(inner))...)
	log = append(log, legacyMessage(1, 5, codec.Snappy, packers["xerial"].pack(inner))...)
	modern := recordBatch(kmsg.RecordBatch{FirstOffset: 6}, packers["none"], []*kgo.Record{{Value: []byte("d")}})
	return append(log, modern...)
}

func TestWalkReadsOldFormats(t *testing.T) {
	values := []string{"a", "", "b", "c", "b", "c", "d"}
	for offset := range int64(len(values)) {
		got, end, err := walkAll(t, &scratch{batchBytes: 20}, reply{RecordBatches: legacyLog()}, offset)
		kafkatest.Must(t, err)
		if end != 7 || len(got) != int(7-offset) {
			t.Fatalf("from %d: got %d records up to %d", offset, len(got), end)
		}
		for i, r := range got {
			if r.Offset != offset+int64(i) || string(r.Value) != values[r.Offset] || (r.Timestamp == -1) != (r.Offset == 0) {
				t.Errorf("from %d: got %+v", offset, r)
			}
		}
	}
}

func TestWalkStopsAtACorruptEntry(t *testing.T) {
	record := encodeRecord(0, &kgo.Record{Value: []byte("value")})
	flipped := seal(kmsg.RecordBatch{FirstOffset: 2, NumRecords: 1, Records: record})
	flipped[len(flipped)-2] ^= 1
	corrupt := map[string][]byte{
		"checksum":      flipped,
		"missing":       seal(kmsg.RecordBatch{FirstOffset: 2, NumRecords: 1}),
		"cut off":       seal(kmsg.RecordBatch{FirstOffset: 2, NumRecords: 1, Records: record[:len(record)-1]}),
		"outside":       seal(kmsg.RecordBatch{FirstOffset: 2, NumRecords: 1, Records: encodeRecord(5, &kgo.Record{})}),
		"unknown codec": seal(kmsg.RecordBatch{FirstOffset: 2, NumRecords: 1, Records: record, Attributes: 7}),
	}
	for _, name := range []string{"gzip", "snappy", "lz4", "zstd"} {
		claimed := packers[name].codec
		corrupt[name] = seal(kmsg.RecordBatch{FirstOffset: 2, NumRecords: 1, Records: record, Attributes: claimed})
	}
	for name, entry := range corrupt {
		log := slices.Concat(recordBatch(kmsg.RecordBatch{}, packers["zstd"], kafkatest.Sample(0, 2, 10)), entry,
			recordBatch(kmsg.RecordBatch{FirstOffset: 3}, packers["none"], kafkatest.Sample(0, 2, 10)))
		got, end, err := walkAll(t, &scratch{batchBytes: 1 << 10}, reply{RecordBatches: log}, 0)
		if !errors.Is(err, errCorrupt) || len(got) != 2 || end != 2 {
			t.Errorf("%s: got %d records up to %d, and %v", name, len(got), end, err)
		}
	}
}

func TestLargeRecordsAreKeptOrOmitted(t *testing.T) {
	records := kafkatest.Sample(0, 7, 100)
	records[1].Value = bytes.Repeat([]byte("k"), maxRecordBytes-100)
	records[3].Value = make([]byte, maxRecordBytes+1)
	records[5].Value = bytes.Repeat([]byte("m"), largeRecordBytes-100)
	for _, name := range []string{"none", "xerial", "lz4", "zstd"} {
		log := reply{RecordBatches: recordBatch(kmsg.RecordBatch{}, packers[name], records)}
		for _, offset := range []int64{0, 4} {
			got, end, err := walkAll(t, &scratch{batchBytes: 32 << 10}, log, offset)
			kafkatest.Must(t, err)
			if end != 7 || len(got) != int(7-offset) {
				t.Fatalf("%s: got %d records up to %d", name, len(got), end)
			}
			for _, r := range got {
				omitted := r.Omitted > maxRecordBytes && r.Value == nil
				kept := r.Omitted == 0 && bytes.Equal(r.Value, records[r.Offset].Value)
				right := kept
				if r.Offset == 3 {
					right = omitted
				}
				if !right {
					t.Errorf("%s: record %d has %d bytes, %d omitted", name, r.Offset, len(r.Value), r.Omitted)
				}
			}
		}
	}
}

// bomb returns a small record batch of n records with size zeros each.
func bomb(t testing.TB, n, size int) []byte {
	var packed bytes.Buffer
	encoder, err := zstd.NewWriter(&packed,
		zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(2<<20))
	kafkatest.Must(t, err)
	body := wire.AppendBody(nil, nil, make([]byte, size), 0, nil)
	for delta := range int64(n) {
		head := binary.AppendVarint([]byte{0, 0}, delta)
		_, err = encoder.Write(append(binary.AppendVarint(nil, int64(len(head)+len(body))), head...))
		kafkatest.Must(t, err)
		_, err = encoder.Write(body)
		kafkatest.Must(t, err)
	}
	kafkatest.Must(t, encoder.Close())
	return seal(kmsg.RecordBatch{
		Attributes:      codec.Zstd,
		NumRecords:      int32(n),
		LastOffsetDelta: int32(n - 1),
		Records:         packed.Bytes(),
	})
}

func TestAGibibyteGoesThroughInBoundedMemory(t *testing.T) {
	const n, size = 16 << 10, 64 << 10
	k, err := load(reply{RecordBatches: bomb(t, n, size)}, 0)
	kafkatest.Must(t, err)
	s := &scratch{batchBytes: 256 << 10}
	before := liveHeap()
	total := 0
	for polls := 0; k.position < n; polls++ {
		b, err := k.walk(s, true)
		kafkatest.Must(t, err)
		for i := range b.Len() {
			total += len(b.Record(i).Value)
		}
		if polls%1000 == 0 {
			if grown := liveHeap() - before; grown > 8<<20 {
				t.Fatalf("the heap grew by %d bytes", grown)
			}
		}
	}
	if total != n*size {
		t.Errorf("got %d bytes, want %d", total, n*size)
	}
}

// uniformLog holds n records of about 100 bytes.
func uniformLog(p packer, n, perBatch int) (log reply) {
	offset := 0
	for records := range slices.Chunk(kafkatest.Sample(0, n, 96), perBatch) {
		header := kmsg.RecordBatch{FirstOffset: int64(offset)}
		log.RecordBatches = append(log.RecordBatches, recordBatch(header, p, records)...)
		offset += len(records)
	}
	return log
}

func TestSmallBatchesMergeWithoutAllocatingPerRecord(t *testing.T) {
	const n = 2000
	log := uniformLog(packers["none"], n, 1)
	s := &scratch{batchBytes: 1 << 20}
	allocations := testing.AllocsPerRun(5, func() {
		k, _ := load(log, 0)
		b, _ := k.walk(s, true)
		values := 0
		for i := range b.Len() {
			values += len(b.Record(i).Value)
		}
		if b.Len() != n || b.Size() < values || b.Size() > values+20*n {
			t.Fatalf("got %d records with %d bytes in a Size of %d", b.Len(), values, b.Size())
		}
	})
	if allocations > 10 {
		t.Errorf("%v allocations for %d records", allocations, n)
	}
}

func fixChecksums(log []byte) {
	const shortest = 22 // bytes of an entry that has something for its checksum to cover
	for len(log) >= wire.LengthEnd {
		size := wire.EntrySize(log)
		if size < shortest || size > len(log) {
			return
		}
		wire.Entry(log[:size]).SetChecksum()
		log = log[size:]
	}
}

func FuzzWalk(f *testing.F) {
	for seed := range uint64(12) {
		log := randomLog(rand.New(rand.NewPCG(seed, 1)), 2)
		f.Add(log.RecordBatches, uint8(seed%3))
	}
	f.Add(legacyLog(), uint8(3))
	s := new(scratch)
	f.Fuzz(func(t *testing.T, data []byte, offset uint8) {
		log := reply{RecordBatches: slices.Clone(data)}
		fixChecksums(log.RecordBatches) // or no mutation would get past them
		s.batchBytes = 1 << 20
		whole, wholeEnd, wholeErr := walkAll(t, s, log, int64(offset))
		s.batchBytes = 1
		single, singleEnd, singleErr := walkAll(t, s, log, int64(offset))
		if !reflect.DeepEqual(whole, single) || wholeEnd != singleEnd || (wholeErr == nil) != (singleErr == nil) {
			t.Errorf("the batch size matters: %d records to %d (%v), or %d to %d (%v)",
				len(whole), wholeEnd, wholeErr, len(single), singleEnd, singleErr)
		}
	})
}

func BenchmarkWalk(b *testing.B) {
	const n = 8000
	for _, name := range slices.Sorted(maps.Keys(packers)) {
		for _, perBatch := range []int{1, 150, n} {
			log := uniformLog(packers[name], n, perBatch)
			run := func(way string, read func() int) {
				b.Run(fmt.Sprintf("%s/%d/%s", name, perBatch, way), func(b *testing.B) {
					b.ReportAllocs()
					for b.Loop() {
						if read() < n {
							b.Fatal("records are missing")
						}
					}
					b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*n), "ns/record")
				})
			}
			s := &scratch{batchBytes: 128 << 10}
			run("walk", func() (values int) {
				c, _, _ := newChunk(&log, 0)
				k := walker{chunks: []chunk{c}}
				for batch, _ := k.walk(s, true); batch != nil; batch, _ = k.walk(s, true) {
					for i := range batch.Len() {
						values += len(batch.Record(i).Value)
					}
				}
				return values
			})
			run("franz-go", func() (values int) {
				parsed, _ := oracle(log, 0)
				for _, r := range parsed.Records {
					values += len(r.Value)
				}
				return values
			})
		}
	}
}

func TestASmallBatchWithAHugeZstdWindowIsCheap(t *testing.T) {
	level22 := packer{codec.Zstd, func(plain []byte) []byte {
		head := len(plain)<<3 | 1 // one raw block, the last
		return append([]byte{0x28, 0xB5, 0x2F, 0xFD, 0, 17 << 3, byte(head), byte(head >> 8), byte(head >> 16)}, plain...)
	}}
	log := uniformLog(level22, 4, 1)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	got, _, err := walkAll(t, &scratch{batchBytes: 32 << 10}, log, 0)
	runtime.ReadMemStats(&after)
	kafkatest.Must(t, err)
	if spent := after.TotalAlloc - before.TotalAlloc; len(got) != 4 || spent > 16<<20 {
		t.Errorf("%d records took %d MiB", len(got), spent>>20)
	}
}
