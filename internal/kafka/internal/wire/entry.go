// Package wire is the format of Kafka's logs, which fetch reads and produce writes.
// See https://kafka.apache.org/documentation/#recordbatch.
//
// Nothing here decompresses, or copies what it parses. The functions that parse records take any bytes; the fields
// of an Entry may be read only once it is Valid.
package wire

import (
	"encoding/binary"
	"hash/crc32"
	"math"
)

// Entry is one element of a log: a record batch (magic 2), or a legacy message of the formats before Kafka 0.11
// (magic 0 and 1), which may wrap more messages.
type Entry []byte

// Positions in an Entry.
const (
	LengthEnd = 12 // an entry's length counts from here
	RecordsAt = 61 // the size of a record batch's header

	lengthAt          = 8
	legacyCRCAt       = 12
	leaderEpochAt     = 12
	magicAt           = 16
	crcAt             = 17
	crcFrom           = 21
	attributesAt      = 22 // their low byte; the high one is unused
	lastOffsetDeltaAt = 23
	baseTimestampAt   = 27
	maxTimestampAt    = 35
	producerAt        = 43
	countAt           = 57
)

// The attributes of a record batch.
const (
	codecMask         = 0x07
	LogAppendTimeFlag = 0x08 // every record has the batch's MaxTimestamp
	TransactionalFlag = 0x10
	ControlFlag       = 0x20 // the batch is a marker that ends a transaction
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// EntrySize returns the size that the first entry of log claims to have. log has
// at least LengthEnd bytes.
func EntrySize(log []byte) int {
	return LengthEnd + int(min(binary.BigEndian.Uint32(log[lengthAt:]), math.MaxInt32-LengthEnd))
}

// Valid checks the checksum, and that the header can be read and makes sense.
func (e Entry) Valid() bool {
	const maxOffset = 1 << 62 // so that adding to an offset cannot overflow
	if len(e) <= magicAt || e.BaseOffset() < 0 || e.BaseOffset() > maxOffset {
		return false
	}
	if !e.Legacy() {
		if e[magicAt] != 2 || len(e) < RecordsAt {
			return false
		}
		if e.Count() < 0 || e.LastOffset() < e.BaseOffset() {
			return false
		}
	}
	sum, at := e.checksum()
	return sum == binary.BigEndian.Uint32(e[at:])
}

// SetChecksum makes the checksum match the rest of e.
func (e Entry) SetChecksum() {
	sum, at := e.checksum()
	binary.BigEndian.PutUint32(e[at:], sum)
}

// checksum computes the checksum, and says where it belongs.
func (e Entry) checksum() (sum uint32, at int) {
	if e.Legacy() {
		return crc32.ChecksumIEEE(e[magicAt:]), legacyCRCAt
	}
	return crc32.Checksum(e[crcFrom:], castagnoli), crcAt
}

// Legacy reports whether e is a message of the old formats.
func (e Entry) Legacy() bool { return e[magicAt] < 2 }

// BaseOffset returns the offset that a record batch's records count from, or a legacy message's own.
func (e Entry) BaseOffset() int64 { return e.int64At(0) }

// LastOffset returns the last offset that e covers, whose record compaction may have removed.
func (e Entry) LastOffset() int64 {
	if e.Legacy() {
		return e.BaseOffset()
	}
	return e.BaseOffset() + int64(e.int32At(lastOffsetDeltaAt))
}

// Only record batches have the fields below.

// LeaderEpoch returns the epoch of the leader that wrote the batch.
func (e Entry) LeaderEpoch() int32 { return e.int32At(leaderEpochAt) }

// Has reports whether a flag is among the attributes.
func (e Entry) Has(flag byte) bool { return e[attributesAt]&flag != 0 }

// Codec returns the number of the codec that Records are compressed with.
func (e Entry) Codec() byte { return e[attributesAt] & codecMask }

// BaseTimestamp returns the Unix milliseconds that the records' timestamps count from.
func (e Entry) BaseTimestamp() int64 { return e.int64At(baseTimestampAt) }

// MaxTimestamp returns the greatest timestamp of the records.
func (e Entry) MaxTimestamp() int64 { return e.int64At(maxTimestampAt) }

// Producer returns the ID of the producer.
func (e Entry) Producer() int64 { return e.int64At(producerAt) }

// Count returns the number of records that the header claims.
func (e Entry) Count() int32 { return e.int32At(countAt) }

// Records returns what follows the header.
func (e Entry) Records() []byte { return e[RecordsAt:] }

func (e Entry) int64At(i int) int64 { return int64(binary.BigEndian.Uint64(e[i:])) }
func (e Entry) int32At(i int) int32 { return int32(binary.BigEndian.Uint32(e[i:])) }
