package record

import (
	"strings"
	"time"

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

// inDates is inNumbers where a schema has made days of them, and inISODates where time.precision.mode=isostring has.
var (
	inDates    = placeholderDates(time.DateOnly)
	inISODates = placeholderDates(time.DateOnly + "Z")
)

func placeholderDates(layout string) string {
	var dates []string
	for _, days := range inText {
		dates = append(dates, time.Unix(0, 0).UTC().AddDate(0, 0, int(days)).Format(layout))
	}
	return `["` + strings.Join(dates, `","`) + `"]`
}

// pointForms are the WKB of the points that stand for a geometry and a geography: as bytes, in base64 and in hex.
var pointForms = [...]string{
	"\x01\x01\x00\x00\x20\xe6\x10\x00\x00\x00\x00\x00\xfc\x83\xd7\x97\xc1\x00\x00\x00\xfc\x83\xd7\x97\xc1",
	"AQEAACDmEAAAAAAA/IPXl8EAAAD8g9eXwQ==",
	`\x0101000020e6100000000000fc83d797c1000000fc83d797c1`,
	"\x01\x01\x00\x00\x20\xe6\x10\x00\x00\x0c\x21\xe7\xfd\xff\x7f\x66\x40\x18\x42\xce\xfb\xff\x7f\x56\x40",
	"AQEAACDmEAAADCHn/f9/ZkAYQs77/39WQA==",
	`\x0101000020e61000000c21e7fdff7f66401842cefbff7f5640`,
}

// shortestPlaceholder is the size of a point's WKB.
const shortestPlaceholder = 25

func isPlaceholder(v value.Value) bool {
	const longest = 1000 // with any indentation
	s := v.Str()
	if len(s) < shortestPlaceholder || len(s) > longest {
		return false
	}
	if v.Kind() != value.JSON {
		switch s {
		case inText, inBase64, inHex, `\x` + inHex, inHstore:
			return true
		}
		return isPlaceholderPoint(v)
	}
	first := jsonscan.Space(s, 1)
	if s[0] == '{' && !strings.HasPrefix(s[first:], `"`+inText) {
		return isPlaceholderPoint(v)
	}
	ofObjects := s[0] == '[' && s[first] == '{'
	if ofObjects && !strings.HasPrefix(s[jsonscan.Space(s, first+1):], `"key"`) { // so it is not inEntries
		return false
	}
	// Compare JSON without its white space.
	var room [len(inText)*len(`"1970-01-01Z",`) + 1]byte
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
		inUUIDs, inNumbers, inDates, inISODates, inHstore, inEntries:
		return true
	}
	return false
}

// isPlaceholderPoint reports whether v is the point that stands for a PostGIS value, or that point's WKB.
func isPlaceholderPoint(v value.Value) bool {
	if v.Kind() == value.JSON {
		if !strings.Contains(v.Str(), `"wkb"`) {
			return false
		}
		v = v.Member("wkb")
	}
	for _, form := range pointForms {
		if v.Str() == form {
			return true
		}
	}
	return false
}

// canRestore reports whether a before-image's value is the one that a placeholder stands for. A blank
// one is not: it fills a NOT NULL column that the replica identity leaves out.
func canRestore(v value.Value) bool { return !v.IsNull() && !isBlank(v) && !isPlaceholder(v) }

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

// findPlaceholder searches a value at any depth, and returns the name of the member that is or holds a placeholder.
func findPlaceholder(v value.Value, name string) (_ string, found bool) {
	switch {
	case isPlaceholder(v):
		return name, true
	case v.Kind() != value.JSON || !mayHoldPlaceholder(v.Str()):
	case v.IsObject():
		for member, raw := range jsonscan.Members(v.Str()) {
			if name, found := findPlaceholder(value.OfJSON(raw), member); found {
				return name, true
			}
		}
	case v.IsArray():
		for raw := range jsonscan.Elements(v.Str()) {
			if name, found := findPlaceholder(value.OfJSON(raw), name); found {
				return name, true
			}
		}
	}
	return "", false
}

// mayHoldPlaceholder is a quick test that spares most JSON from being taken apart. Each sign is a part of one form
// that no white space can split.
func mayHoldPlaceholder(json string) bool {
	signs := [...]string{"zium_unavailable", "X19kZWJl", "7a69756d5f756e", "7-17ad-35b3", "118,", "1970-05-03", `wkb"`}
	for _, sign := range signs {
		if strings.Contains(json, sign) {
			return true
		}
	}
	return false
}
