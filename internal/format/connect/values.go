package connect

import (
	"encoding/base64"
	"errors"
	"fmt"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/logical"
	"github.com/enrichd/enrichd/internal/format/pick"
)

// A plan reads the valid JSON at one node.
type plan struct {
	*typ
	node     *pick.Node
	children map[string]*plan // for a struct
	element  *plan            // for an array whose elements are wanted
	convert  bool             // something that is wanted here is typed
	schema   string           // at the root, the text that it was compiled from
}

func compile(t *typ, n *pick.Node) *plan {
	p := &plan{typ: t, node: n, convert: t.typed}
	if t.Type == "array" && n.Each != nil {
		p.element = compile(t.Items, n.Each.Root)
		p.convert = t.typed && n.Slot != pick.None || p.element.convert
	}
	if !t.isRecord() {
		return p
	}
	p.convert = t.typed && n.Slot != pick.None
	p.children = map[string]*plan{}
	for _, f := range t.Fields {
		if child := n.Offer(f.Field); child != nil {
			p.children[f.Field] = compile(f, child)
			p.convert = p.convert || p.children[f.Field].convert
		}
	}
	return p
}

func (p *plan) run(raw string, out *pick.Tuple) {
	switch {
	case !p.convert:
		out.Scan(raw, 0, p.node, 0)
	case p.element != nil && raw[0] == '[':
		p.split(raw, out)
	case p.isRecord() && raw[0] == '{':
		if slot := p.node.Slot; slot != pick.None {
			var err error
			if out.Values[slot], err = p.value(raw, out); err != nil {
				out.Errors = append(out.Errors, pick.SlotError{Slot: slot, Err: err})
			}
		}
		out.Enter(p.node)
		for name, member := range jsonscan.Members(raw) {
			if child := p.children[name]; child != nil {
				child.run(member, out)
			} else if p.byName[name] == nil && p.node.Child(name) != nil { // the schema does not list it
				out.Scan(member, 0, p.node.Offer(name), 0)
			}
		}
	default:
		if v, err := p.value(raw, out); err != nil {
			out.Fail(p.node, err)
		} else {
			out.Set(p.node, v)
		}
	}
}

// split reads the elements of an array.
func (p *plan) split(raw string, out *pick.Tuple) {
	each := out.Split(p.node)
	for element := range jsonscan.Elements(raw) {
		if !each.Next() {
			break
		}
		p.element.run(element, &each.Tuple)
		each.Add()
	}
	each.End(out)
	if p.node.Slot == pick.None { // a peek needs no conversion
		out.SetWhole(p.node, value.OfRawJSON(raw), nil)
		return
	}
	whole, err := p.value(raw, out)
	out.SetWhole(p.node, whole, err)
}

func (t *typ) value(raw string, out *pick.Tuple) (value.Value, error) {
	v := value.OfJSON(raw)
	switch {
	case !t.typed:
		return v, nil
	case t.Name == logical.VariableScaleDecimal && v.IsObject():
		scale, ok := v.Member("scale").Int64()
		unscaled, err := fromBase64(v.Member("value"), out)
		if !ok || err != nil {
			return value.Value{}, fmt.Errorf("%v is not a scale and a value in base64", v)
		}
		return logical.Decimal(unscaled.Str(), scale)
	case t.holds(raw):
		start := len(out.JSON)
		if err := t.write(raw, out); err != nil {
			return value.Value{}, err
		}
		return value.OfRawJSON(value.Borrow(out.JSON[start:])), nil
	case t.Type == "bytes" && v.Kind() == value.Number: // a decimal, with decimal.format=NUMERIC
		return v, nil
	case t.Type == "bytes" && v.Kind() == value.String:
		var err error
		if v, err = fromBase64(v, out); err != nil {
			return v, err
		}
	}
	return t.logical.Convert(v, &out.Text)
}

func fromBase64(v value.Value, out *pick.Tuple) (_ value.Value, err error) {
	start := len(out.Text)
	out.Text, err = base64.StdEncoding.AppendDecode(out.Text, []byte(v.Str()))
	if err != nil || v.Kind() != value.String {
		return value.Value{}, fmt.Errorf("%v is not base64", v)
	}
	return value.OfBytes(value.Borrow(out.Text[start:])), nil
}

// holds reports whether t is a struct, map or array, and raw is one too.
func (t *typ) holds(raw string) bool {
	switch raw[0] {
	case '{':
		return t.isRecord() || t.Type == "map"
	case '[':
		return t.Type == "array" || t.Type == "map"
	}
	return false
}

// write appends raw to the tuple's JSON, with its typed parts converted.
func (t *typ) write(raw string, out *pick.Tuple) (err error) {
	switch {
	case len(out.JSON) > pick.MostJSON:
		return errors.New(pick.TooLong().Detail)
	case t == nil || !t.typed:
		out.JSON = append(out.JSON, raw...)
	case !t.holds(raw):
		v, err := t.value(raw, out)
		out.JSON = logical.AppendPart(out.JSON, v)
		return err
	case raw[0] == '{':
		return t.writeObject(raw, out)
	case t.Type == "array":
		return writeArray(raw, out, func(element string, _ int) error { return t.Items.write(element, out) })
	default: // a map whose keys are not strings is an array of pairs
		return writeArray(raw, out, func(pair string, _ int) error {
			if pair[0] != '[' {
				return fmt.Errorf("%v is not a key and a value", value.OfJSON(pair))
			}
			return writeArray(pair, out, func(part string, i int) error {
				if i%2 == 0 {
					return t.Keys.write(part, out)
				}
				return t.Values.write(part, out)
			})
		})
	}
	return nil
}

func (t *typ) writeObject(raw string, out *pick.Tuple) error {
	out.JSON = append(out.JSON, '{')
	for name, member := range jsonscan.Members(raw) {
		inner := t.byName[name]
		if t.Type == "map" {
			inner = t.Values
		}
		out.JSON = append(jsonscan.AppendQuoted(out.JSON, name), ':')
		if err := inner.write(member, out); err != nil {
			return err
		}
		out.JSON = append(out.JSON, ',')
	}
	out.JSON = pick.Close(out.JSON, '}')
	return nil
}

func writeArray(raw string, out *pick.Tuple, write func(element string, i int) error) error {
	out.JSON = append(out.JSON, '[')
	i := 0
	for element := range jsonscan.Elements(raw) {
		if err := write(element, i); err != nil {
			return err
		}
		out.JSON = append(out.JSON, ',')
		i++
	}
	out.JSON = pick.Close(out.JSON, ']')
	return nil
}
