package pg

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

const (
	maxDimensions = 6        // as in PostgreSQL
	maxLiteral    = 64 << 20 // numbers grow when they are written out
)

var (
	arrayQuoter = strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	errRagged   = errors.New("its inner arrays differ in length or depth")
)

// An arrayWriter writes a JSON array as an array literal. It checks the shape, since some versions of
// the server rearrange a ragged array instead of refusing it.
type arrayWriter struct {
	elem       *Type
	zone       *time.Location
	out        []byte
	dimensions int                // 0 until the first element
	lengths    [maxDimensions]int // 0 until the first array of that depth has ended
}

func (t *Type) fitArray(v value.Value, zone *time.Location) (value.Value, error) {
	w := arrayWriter{elem: t.Elem, zone: zone}
	if err := w.array(v, 1); err != nil {
		return v, fmt.Errorf("%v as %s: %w", v, t.Name, err)
	}
	return value.OfString(value.Borrow(w.out)), nil
}

func (w *arrayWriter) array(array value.Value, depth int) (err error) {
	if depth > maxDimensions {
		return fmt.Errorf("it has more than %d dimensions", maxDimensions)
	}
	w.out = append(w.out, '{')
	length := 0
	holdsJSON := w.elem.isJSON() // then an inner array is an element
	for raw := range jsonscan.Elements(array.Str()) {
		length++
		if length > 1 {
			w.out = append(w.out, cmp.Or(w.elem.delimiter, ','))
		}
		v := value.OfJSON(raw)
		if v.IsArray() && !holdsJSON {
			err = w.array(v, depth+1)
		} else {
			err = w.element(v, depth)
		}
		if err != nil {
			return err
		}
	}
	first := w.lengths[depth-1]
	switch {
	case length == 0 && depth > 1:
		return errors.New("an inner array is empty")
	case first != 0 && first != length:
		return errRagged
	}
	w.out = append(w.out, '}')
	w.lengths[depth-1] = length
	return nil
}

func (w *arrayWriter) element(v value.Value, depth int) error {
	v, err := w.elem.Fit(v, w.zone)
	switch {
	case err != nil:
		return err
	case w.dimensions != 0 && w.dimensions != depth:
		return errRagged
	case len(w.out) > maxLiteral:
		return errors.New("it would be longer than 64 MiB")
	case v.IsNull():
		w.out = append(w.out, "NULL"...)
	default:
		w.out = append(w.out, '"')
		w.out = append(w.out, arrayQuoter.Replace(v.Text())...)
		w.out = append(w.out, '"')
	}
	w.dimensions = depth
	return nil
}
