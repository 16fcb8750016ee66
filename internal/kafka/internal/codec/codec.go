// Package codec compresses and decompresses the records of a record batch.
//
// Decompression is a stream, so the memory that it holds follows the codec's window or block, and not the size that
// the records expand to. Nothing here starts a goroutine or is safe for concurrent use.
package codec

// The codecs, as the attributes of a record batch number them.
const (
	None = iota
	Gzip
	Snappy
	LZ4
	Zstd
)

// Named returns the codec gzip, snappy, lz4 or zstd, and None for any other name.
func Named(name string) byte {
	return map[string]byte{"gzip": Gzip, "snappy": Snappy, "lz4": LZ4, "zstd": Zstd}[name]
}
