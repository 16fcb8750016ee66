package config

// An Unnest makes a row of each element of an array.
type Unnest struct {
	Name      Text // what expressions call the element
	Of        Text // an expression
	KeepEmpty bool // a null or empty array gives one row, whose element is null
}

func readUnnests(f field, names *scope) []Unnest {
	var unnests []Unnest
	for _, item := range f.list("an array to unnest") {
		m := item.mapping("name", "of", "empty")
		u := Unnest{KeepEmpty: m.get("empty").enum("drop", "keep") == "keep"}
		of := m.require("of")
		u.Of, _ = of.text()
		of.checkExpression(u.Of, *names)
		u.Name = names.declare(m.require("name")) // after `of`, which must not see its own element
		unnests = append(unnests, u)
	}
	if f.faulty() {
		names.incomplete = true
	}
	return unnests
}
