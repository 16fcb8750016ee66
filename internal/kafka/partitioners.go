package kafka

import (
	"hash/crc32"
	"hash/fnv"

	kafkago "github.com/segmentio/kafka-go"
)

// A Partitioner is how a family of clients places a key.
type Partitioner struct {
	Name      string
	Partition func(key []byte, partitions int) int32
}

// Partitioners are the defaults of the common clients.
var Partitioners = []Partitioner{
	{"murmur2 (Java's default)", byMurmur2},
	{"CRC-32 (librdkafka's default)", byCRC32},
	{"FNV-1a (Sarama's default)", byFNV},
}

func byMurmur2(key []byte, n int) int32 {
	return place(kafkago.Murmur2Balancer{Consistent: true}, key, n)
}
func byCRC32(key []byte, n int) int32 { return int32(crc32.ChecksumIEEE(key) % uint32(n)) }
func byFNV(key []byte, n int) int32   { return place(&kafkago.Hash{Hasher: fnv.New32a()}, key, n) }

func place(balancer kafkago.Balancer, key []byte, n int) int32 {
	partitions := make([]int, n)
	for i := range partitions {
		partitions[i] = i
	}
	return int32(balancer.Balance(kafkago.Message{Key: key}, partitions...))
}
