package sink

import (
	"encoding/binary"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka/produce"
)

// A messageFormat writes the rows of a topic, and reads them back as messages. A row is the fields key and value, and
// one more for the headers if the output has any. Each follows a prefix that holds its length plus one, or 0 for null.
type messageFormat struct {
	json    *jsonRow
	headers []plan.Column
	text    []byte // scratch of appendRow
}

const fieldPrefix = 4

func (f *messageFormat) appendRow(dst []byte, values []value.Value) []byte {
	extras := values[len(f.json.members)+1:]
	key := extras[0]
	dst, prefix := openField(dst)
	dst = appendRaw(dst, key)
	if !key.IsNull() {
		closeField(dst, prefix)
	}
	dst, prefix = openField(dst)
	dst = f.json.append(dst, values)
	closeField(dst, prefix)
	if len(f.headers) == 0 {
		return dst
	}
	dst, prefix = openField(dst)
	for i, v := range extras[1:] {
		if !v.IsNull() {
			f.text = appendRaw(f.text[:0], v)
			dst = produce.AppendHeader(dst, f.headers[i].Name, f.text)
		}
	}
	closeField(dst, prefix)
	return dst
}

// appendRaw appends bytes as they are, and any other value as its text.
func appendRaw(dst []byte, v value.Value) []byte {
	if v.Kind() == value.Bytes {
		return append(dst, v.Str()...)
	}
	return v.AppendText(dst)
}

// cutRow sets a message from the first row, and returns the others.
func (f *messageFormat) cutRow(m *produce.Message, data []byte) (rest []byte) {
	m.Key, data = cutField(data)
	m.Value, data = cutField(data)
	if len(f.headers) > 0 {
		m.Headers, data = cutField(data)
	}
	return data
}

// openField appends the prefix of a null, and returns where it is.
func openField(dst []byte) (_ []byte, prefix int) { return append(dst, 0, 0, 0, 0), len(dst) }

// closeField makes all that follows a prefix its field.
func closeField(data []byte, prefix int) {
	length := len(data) - prefix - fieldPrefix
	binary.LittleEndian.PutUint32(data[prefix:], uint32(length+1))
}

func cutField(data []byte) (field, rest []byte) {
	length := int(binary.LittleEndian.Uint32(data)) - 1
	data = data[fieldPrefix:]
	if length < 0 {
		return nil, data
	}
	return data[:length], data[length:]
}
