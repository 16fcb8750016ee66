package debezium

import (
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/logical"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

const setDecimalMode = "set decimal.handling.mode=string on the connector, or schemas.enable=true on its converter"

// number reads a value for a column of integers, floats, decimals or money.
func (e encoding) number(v value.Value, t *pg.Type) (value.Value, error) {
	switch {
	case v.IsObject():
		return variableScaleDecimal(v)
	case v.Kind() != value.String:
		return v, nil
	case v.Str() == "POSITIVE_INFINITY": // with decimal.handling.mode=string
		return value.OfString("Infinity"), nil
	case v.Str() == "NEGATIVE_INFINITY":
		return value.OfString("-Infinity"), nil
	case e == withSchema || v.Str() == "" || !isBase64(v.Str()):
		return v, nil
	}
	// Debezium writes no integer and no float as base64, so for those a string that spells one is text from the source.
	isDecimal := t.Class != pg.Int && t.Class != pg.Float
	digitsOnly := strings.Trim(v.Str(), "0123456789") == ""
	switch {
	case !digitsOnly && v.Str() != "Infinity":
		return v, fmt.Errorf("%v is a decimal in base64, whose scale the event does not give; %s", v, setDecimalMode)
	case isDecimal:
		return v, fmt.Errorf("%v may be a number, or a decimal in base64. If the connector writes decimals as text, "+
			"write the column as float(FIELD), which is exact; else %s", v, setDecimalMode)
	}
	return v, nil
}

// integer returns v if it is a whole number.
func integer(v value.Value) (n int64, ok bool) {
	if v.Kind() != value.Number {
		return 0, false
	}
	return v.Int64()
}

// variableScaleDecimal reads the object that stands for a numeric without a declared scale.
func variableScaleDecimal(v value.Value) (value.Value, error) {
	scale, hasScale := integer(v.Member("scale"))
	unscaled, hasValue := bytesOf(v.Member("value"))
	if !hasScale || !hasValue || unscaled == "" {
		return v, nil
	}
	return logical.Decimal(unscaled, scale)
}
