package config

import (
	"errors"
	"regexp"
	"strings"

	"github.com/enrichd/enrichd/internal/data/expr"
)

// checkExpression checks source, the text of this field, where it can see the given names.
// Every expression of the file passes through here.
func (f field) checkExpression(source Text, names scope) {
	if source.Value == "" || f.faulty() {
		return
	}
	err := expr.Check(source.Value, names.visibleTo(source.Value))
	if err == nil {
		return
	}
	pos := source.Pos
	if e, ok := errors.AsType[*expr.Error](err); ok && f.node.column > 0 && source.Value == f.node.text {
		pos.Column = f.node.column + e.Offset
	}
	f.relay(pos, err)
}

// condition reads an optional filter, in SQL or as an expression.
func (f field) condition() Text {
	t := f.optionalText()
	if f.absent() && t.Value != "" {
		f.fail("is null, which no row passes; remove the key to keep every row")
	}
	if strings.TrimSpace(t.Value) == "" {
		t.Value = ""
	}
	return t
}

var quotation = regexp.MustCompile("\"(?:[^\"\\\\]|\\\\.)*\"|`[^`]*`")

// relay reports another package's error about this field's text. Such an error quotes the offending
// part first, which is left out if it came from a variable or looks like a connection string.
func (f field) relay(pos Position, err error) {
	message := strings.ReplaceAll(err.Error(), "\n", " ")
	if quoted := quotation.FindString(message); quoted != "" {
		part := quoted[1 : len(quoted)-1]
		fromVariable := len(f.state.variables) > 0 && !strings.Contains(f.node.text, part)
		if fromVariable || strings.Contains(part, "://") || strings.Contains(part, "password=") {
			message = strings.Replace(message, quoted, `"..."`, 1)
		}
	}
	f.failAt(pos, message)
}
