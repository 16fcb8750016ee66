package config

import "strings"

// condition reads an optional filter.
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
