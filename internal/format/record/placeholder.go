package record

import (
	"strings"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/logical"
	"github.com/enrichd/enrichd/internal/format/pick"
)

// The forms of Debezium's placeholder for a large value that an update did not change, by the column's type.
const (
	inText    = logical.Unavailable
	inBase64  = "X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ=="
	inHex     = "5f5f646562657a69756d5f756e617661696c61626c655f76616c7565"
	inUUIDs   = `["b68a35a7-17ad-35b3-af2a-ae46edb4545a"]`
	inNumbers = "[95,95,100,101,98,101,122,105,117,109,95,117,110,97,118,97,105,108,97,98,108,101,95,118,97,108,117,101]"
	inHstore  = `{"` + inText + `":"` + inText + `"}`
	inEntries = `[{"key":"` + inText + `","value":"` + inText + `"}]` // an hstore as a map in Protobuf
)

func isPlaceholder(v value.Value) bool {
	const longest = 1000 // with any indentation
	s := v.Str()
	if len(s) < len(inText) || len(s) > longest {
		return false
	}
	if v.Kind() != value.JSON {
		switch s {
		case inText, inBase64, inHex, `\x` + inHex, inHstore:
			return true
		}
		return false
	}
	// Compare JSON without its white space.
	var room [len(inNumbers)]byte
	bare := room[:0]
	for i := range len(s) {
		if s[i] > ' ' {
			if len(bare) == len(room) {
				return false
			}
			bare = append(bare, s[i])
		}
	}
	switch string(bare) {
	case `["` + inText + `"]`, `["` + inBase64 + `"]`, `["` + inHex + `"]`, `["\\x` + inHex + `"]`,
		inUUIDs, inNumbers, inHstore, inEntries:
		return true
	}
	return false
}

// canRestore reports whether a before-image's value is the one that a placeholder stands for. An empty
// one is not: it fills a NOT NULL column that the replica identity leaves out.
func canRestore(v value.Value) bool {
	switch v.Str() {
	case "", "[]", "{}", `\x`:
		return v.Kind() == value.Number // whose Str is empty whatever its value
	}
	return !isPlaceholder(v)
}

func unavailable(column string) *deadletter.Cause {
	return badValue("the change event leaves out the large value of %q, which did not change; "+setReplicaIdentity, column)
}

// restoreRow replaces the placeholders in a row that is used whole. Keeping the stored row instead
// would lose the columns that did change.
func restoreRow(row, before value.Value) (value.Value, *deadletter.Cause) {
	if !row.IsObject() || !mayHoldPlaceholder(row.Str()) {
		return row, nil
	}
	restored := []byte{'{'}
	for name, raw := range jsonscan.Members(row.Str()) {
		restored = append(jsonscan.AppendQuoted(restored, name), ':')
		if !isPlaceholder(value.OfJSON(raw)) {
			restored = append(restored, raw...)
		} else if old := before.Member(name); canRestore(old) {
			restored = old.AppendJSON(restored)
		} else {
			return value.Value{}, unavailable(name)
		}
		restored = append(restored, ',')
	}
	return value.OfRawJSON(value.Borrow(pick.Close(restored, '}'))), nil
}

// mayHoldPlaceholder is a quick test that spares most rows from being taken apart.
func mayHoldPlaceholder(row string) bool {
	for _, sign := range [...]string{"[", inText, inBase64, inHex} {
		if strings.Contains(row, sign) {
			return true
		}
	}
	return false
}
