package pg

import (
	"fmt"

	"github.com/enrichd/enrichd/internal/data/value"
)

// CheckKey returns why a value cannot be a key of this type, though Fit might take it. Fit writes an array, an object
// or bytes as text, which as a key would match nothing without a word.
func (t *Type) CheckKey(v value.Value) error {
	if v.Kind() != value.JSON && v.Kind() != value.Bytes { // short enough to be inlined
		return nil
	}
	return t.checkCompoundKey(v)
}

func (t *Type) checkCompoundKey(v value.Value) error {
	switch {
	case v.Kind() == value.Bytes && t.Class != Bytea:
		return fmt.Errorf("%v is bytes, which cannot be a key of type %s; if their hex form is meant, use string()",
			v, t.Name)
	case v.Kind() == value.Bytes || t.isJSON():
		return nil
	case v.IsArray() && t.Class != Array:
		return fmt.Errorf("%v is an array, which cannot be a key of type %s; name one of its elements", v, t.Name)
	case v.IsObject():
		return fmt.Errorf("%v is an object, which cannot be a key of type %s; name one of its members", v, t.Name)
	}
	return nil
}
