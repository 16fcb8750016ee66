package registry

import (
	"encoding/binary"
	"fmt"
	"strconv"
)

// An ID is how a message names its schema: by a number, which counts within one context, or by a GUID.
type ID struct {
	guid   [16]byte
	number uint32
	isGUID bool
}

// Number returns the ID that is a number.
func Number(n uint32) ID { return ID{number: n} }

// CutID takes the ID off the start of a message or header: a 0 and a number in 4 bytes, or a 1 and a GUID in 16.
func CutID(data []byte) (id ID, rest []byte, ok bool) {
	switch {
	case len(data) >= 5 && data[0] == 0:
		return Number(binary.BigEndian.Uint32(data[1:])), data[5:], true
	case len(data) >= 17 && data[0] == 1:
		return ID{guid: [16]byte(data[1:]), isGUID: true}, data[17:], true
	}
	return ID{}, data, false
}

func (id ID) String() string {
	if !id.isGUID {
		return strconv.FormatUint(uint64(id.number), 10)
	}
	g := id.guid
	return fmt.Sprintf("%x-%x-%x-%x-%x", g[:4], g[4:6], g[6:8], g[8:10], g[10:])
}
