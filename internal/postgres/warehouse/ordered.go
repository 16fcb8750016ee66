package warehouse

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// The variables of the block that orderedSQL writes. No column is likely to have their names.
const (
	rowVariable     = `"enrichd row"`
	moveVariable    = `"enrichd move"` // the last row that had MoveAction
	problemVariable = `"enrichd problem"`
)

// oneRow is a source with just the row of rowVariable.
const oneRow = "(select " + rowVariable + ".*)"

// unknownValue is the SQLSTATE for a row that is refused for an UnchangedColumn, a DoubtfulNull or
// a DoubtfulDeleteAction.
const unknownValue = "EN002"

const noSuchRow = "the delete names no stored row, and a value of its upsert_key may only fill in for one that " +
	"PostgreSQL did not log; set REPLICA IDENTITY FULL on the source table"

// orderedSQL returns a DO block that applies the staged rows in their order: all in one statement where
// that has the same effect, and else one by one.
func (u *upsert) orderedSQL() string {
	const template = `#variable_conflict use_column
declare
	{row} {stage};
	{move} {stage};
	{problem} text;
begin
	select * into {row} from {stage} limit 1;
	if not {acts after rows}
		and not {removes}
		and not exists (select from {stage} where {action} is distinct from {row}.{action})
		and not exists (select from {stage} group by {key} having count(*) > 1) then
		{upsert all}
		return;
	end if;
	for {row} in select * from {stage} order by {place} loop
		{apply row}
	end loop;
end`
	body := strings.NewReplacer(
		"{row}", rowVariable,
		"{move}", moveVariable,
		"{problem}", problemVariable,
		"{stage}", u.stage,
		"{action}", actionColumn,
		"{place}", placeColumn,
		"{removes}", removesSQL(rowVariable),
		"{acts after rows}", strconv.FormatBool(u.actsAfterRows),
		"{key}", u.keyList(),
		"{upsert all}", u.upsertFrom(u.stage),
		"{apply row}", u.applyRowSQL(),
	).Replace(template)
	return "do " + literal(body)
}

// applyRowSQL applies the row of rowVariable. It must be all that is left of the body of a loop.
func (u *upsert) applyRowSQL() string {
	const template = `if {row}.{action} = '{delete}' then
	delete from {table} o where {same key};
elsif {row}.{action} = '{doubtful delete}' then
	delete from {table} o where {same key};
	if not found then
		raise using errcode = '{unknown value}', message = {no such row};
	end if;
elsif {row}.{action} = '{moves}' then
	{move} := {row};
else
	if {move}.{place} = {row}.{place} - 1 then
		{move one}
	end if;
	{upsert one}
end if;`
	return strings.NewReplacer(
		"{row}", rowVariable,
		"{move}", moveVariable,
		"{table}", u.table,
		"{action}", actionColumn,
		"{place}", placeColumn,
		"{delete}", DeleteAction,
		"{doubtful delete}", DoubtfulDeleteAction,
		"{moves}", MoveAction,
		"{unknown value}", unknownValue,
		"{no such row}", literal(noSuchRow),
		"{same key}", u.sameKey(rowVariable),
		"{upsert one}", u.upsertFrom(oneRow),
		"{move one}", u.moveSQL(),
	).Replace(template)
}

// upsertFrom upserts the rows of a source, whose keys differ, and which all have the action of rowVariable.
//
// A partial row is completed from the stored one, since the table checks even a row that it will not insert. But the
// update leaves kept columns alone: another transaction or a BEFORE INSERT trigger may have changed them since.
func (u *upsert) upsertFrom(source string) string {
	whole := fmt.Sprintf("select %s from %s s order by %s", strings.Join(u.names, ", "), source, placeColumn)
	completed := fmt.Sprintf("select %s from %s s left join %s o on %s order by s.%s",
		strings.Join(u.completedValues(), ", "), source, u.table, u.sameKey("s"), placeColumn)
	keptOrSet := func(column int) string {
		return fmt.Sprintf("case when %s then o.%s else excluded.%[2]s end", keeps(rowVariable, column), u.names[column])
	}
	return fmt.Sprintf("if %s.%s is not null then\n%s\n%s;\nelse\n%s;\nend if;", rowVariable, actionColumn,
		u.refuseUnknownValues(source), u.insertOrSetSQL(completed, keptOrSet), u.insertSQL(whole))
}

// keeps is true if a staged row keeps the stored value of a column.
func keeps(row string, column int) string {
	return fmt.Sprintf("substr(%s.%s, %d, 1) in ('%c', '%c')", row, actionColumn, column+1, AbsentColumn, UnchangedColumn)
}

// completedValues returns the value of each column for a staged row s, and its stored row o, which may be all nulls.
func (u *upsert) completedValues() []string {
	values := make([]string, len(u.names))
	for i, name := range u.names {
		kept := "o." + name
		if u.Absent {
			kept = fmt.Sprintf("case when %s then %s else (%s)::%s end",
				u.isStored(), kept, u.defaults[i], u.columns[i].Type.Cast)
		}
		values[i] = "s." + name
		if !slices.Contains(u.Key, i) {
			values[i] = fmt.Sprintf("case when %s then %s else s.%s end", keeps("s", i), kept, name)
		}
	}
	return values
}

// refuseUnknownValues raises unknownValue if that applies to a row of a source.
func (u *upsert) refuseUnknownValues(source string) string {
	const (
		noRow   = "the change event leaves out this large value as unchanged, and the output has no row to keep it from"
		inDoubt = "the update has null for it, which Debezium also writes for a large value that did not change"
	)
	var cases []string
	for i, c := range u.columns {
		when := func(action rune, condition, problem string) {
			message := "column " + c.Name + ": " + problem + "; set REPLICA IDENTITY FULL on the source table"
			cases = append(cases, fmt.Sprintf("when substr(s.%s, %d, 1) = '%c' and %s then %s",
				actionColumn, i+1, action, condition, literal(message)))
		}
		when(UnchangedColumn, "not "+u.isStored(), noRow)
		when(DoubtfulNull, hasValue(u.names[i]), inDoubt)
	}
	problems := fmt.Sprintf("select min(case %s end) from %s s left join %s o on %s where s.%s ~ '[%c%c]'",
		strings.Join(cases, " "), source, u.table, u.sameKey("s"), actionColumn, UnchangedColumn, DoubtfulNull)
	return fmt.Sprintf(`%s := (%s);
		if %[1]s is not null then
			raise using errcode = '%[3]s', message = %[1]s;
		end if;`, problemVariable, problems, unknownValue)
}

// isStored is true if an outer join has found the row o.
func (u *upsert) isStored() string { return hasValue(u.names[u.Key[0]]) }

// hasValue is true if a column of the row o is not null. IS NOT NULL would look into a composite value.
func hasValue(name string) string { return "(num_nonnulls(o." + name + ") = 1)" }

// moveSQL gives a stored row its new key, as an UPDATE does: columns that the pipeline does not fill stay, and foreign
// keys follow. Where that cannot be done the old row is deleted. Unless it continues the loop, an upsert follows.
func (u *upsert) moveSQL() string {
	oldKey := u.sameKey(moveVariable)
	newKey := u.sameKey(rowVariable)
	// The two keys differ in their bytes, but the server may still call them equal.
	deleteOld := fmt.Sprintf("delete from %s o where %s and not %s and %s;",
		u.table, oldKey, newKey, u.mayReplace(rowVariable))
	if !u.keyMayMove {
		return deleteOld
	}
	var assignments []string
	for i, value := range u.completedValues() {
		assignments = append(assignments, u.names[i]+" = "+value)
	}
	newKeyIsTaken := fmt.Sprintf("exists (select from %s o where %s and not %s)", u.table, newKey, oldKey)
	update := fmt.Sprintf("update %s o set %s from %s s where %s and %s;",
		u.table, strings.Join(assignments, ", "), oneRow, oldKey, u.mayReplace("s"))
	hasGreaterVersion := fmt.Sprintf("exists (select from %s o where %s)", u.table, oldKey)
	return fmt.Sprintf("if %s then\n%s\nelse\n%s\ncontinue when found or %s;\nend if;",
		newKeyIsTaken, deleteOld, update, hasGreaterVersion)
}
