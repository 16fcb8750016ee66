package propertytest

import "fmt"

// elementsSQL gives an array's elements, with the fields that they have if they are objects.
const elementsSQL = `create function elements(list jsonb)
returns table (_index int, value int, n int, item int, gone bool, price text, parts jsonb, codes jsonb)
language sql as $$
  select i - 1, case when jsonb_typeof(e) = 'number' then e::int end,
    (e->>'n')::int, (e->>'item')::int, (e->>'gone')::bool, e->>'price', e->'parts', e->'codes'
  from jsonb_array_elements(nullif(list, 'null')) with ordinality l(e, i)
$$`

// drawUnnests adds up to two to a path, and to the section of the file that holds the path's steps.
func (d *drawing) drawUnnests(p *path, section object) {
	var unnests []object
	for len(unnests) < 2 && len(p.sourcesOf(objectElement, scalarElement)) < 3 && d.maybe(p.whose()+"unnest", 40) {
		unnests = append(unnests, d.drawUnnest(p))
	}
	if unnests != nil {
		section["unnest"] = unnests
	}
}

func (d *drawing) drawUnnest(p *path) object {
	owner := d.drawArrayOwner(p)
	field := owner.arrays[0]
	if d.chance(25) {
		field = pick(d, owner.arrays...)
	}
	array := owner.field(field).format("$", "to_jsonb($)")
	element := source{name: d.name("e"), kind: objectElement}
	features := []string{p.whose() + "unnest"}
	switch field {
	case "lines":
		element.arrays = []string{"parts", "codes"}
	case "codes":
		element.kind = scalarElement
		features = append(features, "unnest of scalars")
	}
	switch owner.kind {
	case objectElement:
		features = append(features, "nested unnest")
	case masterRow:
		features = append(features, "unnest of a master column")
	}
	if element.kind == objectElement && d.maybe("unnest of an expression", 20) {
		array = term{
			fmt.Sprintf("filter(%s, .n > 2)", array.expr),
			fmt.Sprintf("jsonb_path_query_array(%s, '$[*] ? (@.n > 2)')", array.sql),
		}
		features = append(features, "unnest of an expression")
	}

	empty := pick(d, "drop", "keep")
	d.addEvidence("empty: "+empty, p.records(fmt.Sprintf("not exists (select from elements(%s))", array.sql)))
	kind := map[string]string{"drop": "inner", "keep": "left"}[empty]
	join := fmt.Sprintf("\n  %s join elements(%s) %s on true", kind, array.sql, element.name)
	p.from += join
	p.unlooked += join
	p.sources = append(p.sources, element)
	for _, feature := range features {
		d.addEvidence(feature, p.records(element.name+"._index > 0"))
	}
	return object{"name": element.name, "of": array.expr, "empty": empty}
}

// drawArrayOwner favours the latest source, so that arrays are often nested.
func (d *drawing) drawArrayOwner(p *path) source {
	var owners []source
	for _, s := range p.sources {
		// The key of an upsert has every element in it, and a delete has no master row to take one from.
		unusable := s.kind == masterRow && d.outputNamed(p.output).kind == upserted
		if s.arrays != nil && !unusable {
			owners = append(owners, s)
		}
	}
	if d.chance(60) {
		return owners[len(owners)-1]
	}
	return pick(d, owners...)
}
