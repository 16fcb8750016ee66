package sink

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// keysOfRecord finds rows of one record that have the same upsert key. Master rows come in no order, so there is no
// telling which of them should win, and PostgreSQL too refuses a statement that would change a row twice.
type keysOfRecord struct {
	columns []column
	rows    map[string][]byte // by key: the row as it is encoded
}

func (k *keysOfRecord) reset() { k.rows = nil }

// add reports whether the record has had the very same row before. One that only has the same key is a cause.
func (k *keysOfRecord) add(values []value.Value, encoded []byte) (repeat bool, _ *deadletter.Cause) {
	key := string(keyBytes(k.columns, values, true))
	earlier, seen := k.rows[key]
	if !seen {
		k.set(key, encoded)
		return false, nil
	}
	if bytes.Equal(earlier, encoded) {
		return true, nil
	}
	var parts []string
	for i, c := range k.columns {
		if c.IsKey {
			parts = append(parts, fmt.Sprintf("%s = %v", c.Name, values[i]))
		}
	}
	return false, deadletter.Because(deadletter.Rejected,
		"the record has several master rows or elements, which give different rows for the upsert_key %s; "+
			"add a column to the key, or narrow the lookup with `where`, `first` or `as_of`", strings.Join(parts, " and "))
}

// addIfNew adds a key without a row, and reports whether the record had not had it.
func (k *keysOfRecord) addIfNew(values []value.Value) bool {
	key := string(keyBytes(k.columns, values, true))
	_, seen := k.rows[key]
	if !seen {
		k.set(key, nil)
	}
	return !seen
}

func (k *keysOfRecord) set(key string, encoded []byte) {
	if k.rows == nil {
		k.rows = map[string][]byte{}
	}
	k.rows[key] = encoded
}

// keyBytes returns bytes that are equal for equal upsert keys. Without foldCase, those of texts that differ only in
// case are not, even if their column ignores that.
func keyBytes(columns []column, values []value.Value, foldCase bool) (dst []byte) {
	for i := range columns {
		c := &columns[i]
		if !c.IsKey {
			continue
		}
		v := values[i]
		if v.Kind() == value.Number {
			v = v.Trim()
		}
		text := v.Text()
		if c.Type.Class == pg.Char {
			text = strings.TrimRight(text, " ")
		}
		if foldCase && c.FoldsCase {
			text = strings.ToLower(text)
		}
		dst = strconv.AppendQuote(dst, text)
	}
	return dst
}
