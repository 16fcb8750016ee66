package lookup

import (
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
)

// A keyMaker computes a row's key, and its time for `as_of`.
type keyMaker struct {
	plan  *plan.Lookup
	row   *plan.Row
	parts []*expr.Program
	time  *expr.Program // nil without `as_of`

	// Of the last row:
	values []value.Value // that made the key: of `key`, of `with`, and the time if that is in the key
	key    []byte
	micros int64
}

func newKeyMaker(l *plan.Lookup) *keyMaker {
	k := &keyMaker{plan: l, row: l.Scope.NewRow(), values: make([]value.Value, len(l.KeyExprs))}
	for _, e := range l.KeyExprs {
		k.parts = append(k.parts, e.Compile())
	}
	if l.Validity != nil {
		k.time = l.Validity.Time.Compile()
		if l.Validity.InKey {
			k.values = append(k.values, value.Value{})
		}
	}
	return k
}

// compute sets the key and the time for a row. It is not possible for any master row to match if the time or
// a column of the key is null. A null under `with` is for the SQL to judge.
func (k *keyMaker) compute(tuples []value.Tuple) (possible bool, err error) {
	const keptBytes = 64 << 10 // or one huge key would hold its room for good
	if cap(k.key) > keptBytes {
		k.key = nil
	}
	row := k.row.Unpack(tuples)
	for i, part := range k.parts {
		k.values[i], err = part.Eval(row)
		if err == nil {
			k.values[i], err = k.plan.KeyExprs[i].Decode(k.values[i], row)
		}
		if err != nil {
			return false, err
		}
	}
	if len(k.values) > len(k.parts) {
		return k.computeWithTime(row)
	}
	k.key, possible, err = k.plan.Master.AppendKey(k.key[:0], k.values)
	if k.time == nil || err != nil {
		return possible, err
	}
	timed, err := k.computeTime(row)
	return possible && timed, err
}

// computeWithTime sets a key whose last value is the time.
func (k *keyMaker) computeWithTime(row []value.Value) (possible bool, err error) {
	timed, err := k.computeTime(row)
	if err != nil {
		return false, err
	}
	k.values[len(k.parts)] = value.OfMicros(value.Time, k.micros)
	k.key, possible, err = k.plan.Master.AppendKey(k.key[:0], k.values)
	return possible && timed, err
}

func (k *keyMaker) computeTime(row []value.Value) (present bool, err error) {
	v, err := k.time.Eval(row)
	if err != nil {
		return false, err
	}
	emptyText := v.Kind() == value.String && v.Str() == ""
	if v.IsNull() || emptyText {
		return false, nil
	}
	v, err = v.AsTime()
	if err != nil {
		return false, fmt.Errorf("as_of: %w", err)
	}
	k.micros = v.To(value.Time, k.time.Zone).Micros()
	return true, nil
}

// missing returns an error if the last key or time needed a field that its record lacks.
func (k *keyMaker) missing() error { return k.plan.Scope.Missing(k.row.Values()) }

// describe says what a row has looked for. Computing its key must have succeeded before.
func (k *keyMaker) describe(tuples []value.Tuple) string {
	possible, _ := k.compute(tuples)
	parts := make([]string, len(k.parts))
	for i, part := range k.plan.Key {
		parts[i] = fmt.Sprintf("%s = %v", part.Name.Value, k.values[i])
	}
	for i, part := range k.plan.With {
		place := len(k.plan.Key) + i
		parts[place] = fmt.Sprintf("@%s = %v", part.Name.Value, k.values[place])
	}
	if k.time != nil && possible {
		parts = append(parts, fmt.Sprint("a validity that covers ", value.OfMicros(value.Time, k.micros)))
	}
	return strings.Join(parts, " and ")
}
