package propertytest

import (
	"fmt"
	"strings"
)

// causesSQL has the tables in which the oracle notes what it finds. A record is a dead letter if it has any cause.
// Which of several its dead letter names is left open. removed lists the deletes that found a row.
const causesSQL = `create table causes (rec int, reason text, output text, code text);
create table removed (output text, why text)`

// makeTables makes an output's table twice: for the pipeline and for the oracle.
func (d *drawing) makeTables(o *output) {
	for _, prefix := range []string{"", "wanted_"} {
		definition := o.list("$ $type")
		for _, constraint := range o.constraints {
			definition += ", " + strings.ReplaceAll(constraint, "$", prefix)
		}
		d.tables = append(d.tables, fmt.Sprintf("create table %s%s (%s)", prefix, o.name, definition))
	}
	query := "select " + o.compared + " from "
	d.checks = append(d.checks, check{what: o.name, got: query + o.name, want: query + "wanted_" + o.name})
}

// addRows computes the rows that reach an output. place is their order within a record.
func (d *drawing) addRows(o *output, p *path) {
	place := []string{"0"}
	for _, element := range p.sourcesOf(objectElement, scalarElement) {
		place = append(place, element.identity().sql)
	}
	columns := fmt.Sprintf("'' as deletes, array[%s] as place, %s", strings.Join(place, ", "), o.list("$sql as $"))
	d.addOracle("create table %s_rows as %s", o.name, p.query(columns))
}

// insertion returns the statement that appends the rows of this_rec.
func (o *output) insertion() string {
	return fmt.Sprintf(`insert into wanted_%s (%s)
      select %[2]s from %[1]s_rows where rec = this_rec order by place`, o.name, o.list("$"))
}

// loadOneByOne gives each record a transaction of its own, in which the outputs are written in the file's order.
func (d *drawing) loadOneByOne() {
	var records, statements []string
	for _, o := range d.outputs {
		records = append(records, fmt.Sprintf("select rec from %s_rows", o.name))
		statements = append(statements, fmt.Sprintf("this_output := '%s'", o.name))
		statements = append(statements, o.load...)
	}
	d.addOracle(`do $$
declare
  this_rec int;
  this_output text;
begin
  for this_rec in %s except select rec from causes order by 1 loop
  begin
    %s;
  exception when integrity_constraint_violation then
    insert into causes values (this_rec, 'rejected', this_output, sqlstate);
  end;
  end loop;
end $$`, strings.Join(records, " union "), strings.Join(statements, ";\n    "))
}

// oracleSQL works out, from the table input, what the pipeline must give.
func (d *drawing) oracleSQL() string {
	return strings.Join(append([]string{"set jit = off", recordsSQL, elementsSQL, causesSQL}, d.oracle...), ";\n")
}

func (d *drawing) tablesSQL() string {
	return strings.Join(append([]string{inputSQL}, d.tables...), ";\n")
}

func (d *drawing) script() string { return d.tablesSQL() + ";\n\n" + d.oracleSQL() + ";" }
