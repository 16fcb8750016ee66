package warehouse

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// The variables of the block that orderedSQL writes. No column is likely to have their names.
const (
	rowVariable    = `"enrichd row"`
	moveVariable   = `"enrichd move"` // the last row that had MoveAction
	columnVariable = `"enrichd column"`
)

// noStoredRow is the SQLSTATE for a row that has an UnchangedColumn, and no stored row to take it from.
const noStoredRow = "EN002"

// orderedSQL returns a DO block that applies the staged rows in their order: all in one statement where
// that has the same effect, and else one by one.
func (u *upsert) orderedSQL() string {
	const template = `#variable_conflict use_column
declare
	{row} {stage};
	{move} {stage};
	{column} text;
begin
	if not {acts after rows}
		and not exists (select from {stage} where {action} in ('{delete}', '{moves}'))
		and not exists (select from {stage} group by {key} having count(*) > 1) then
		{upsert all}
		return;
	end if;
	for {row} in select * from {stage} order by {place} loop
		if {row}.{action} = '{delete}' then
			delete from {table} o where {same key};
		elsif {row}.{action} = '{moves}' then
			{move} := {row};
		else
			if {move}.{place} = {row}.{place} - 1 then
				{move one}
			end if;
			{upsert one}
		end if;
	end loop;
end`
	oneRow := "(select " + rowVariable + ".*)"
	somePartial := fmt.Sprintf("exists (select from %s where %s is not null)", u.stage, actionColumn)
	body := strings.NewReplacer(
		"{row}", rowVariable,
		"{move}", moveVariable,
		"{column}", columnVariable,
		"{stage}", u.stage,
		"{table}", u.table,
		"{action}", actionColumn,
		"{place}", placeColumn,
		"{delete}", DeleteAction,
		"{moves}", MoveAction,
		"{acts after rows}", strconv.FormatBool(u.actsAfterRows),
		"{key}", u.keyList(),
		"{same key}", u.sameKey(rowVariable),
		"{upsert all}", u.upsertFrom(u.stage, somePartial),
		"{upsert one}", u.upsertFrom(oneRow, rowVariable+"."+actionColumn+" is not null"),
		"{move one}", u.moveSQL(oneRow),
	).Replace(template)
	return "do " + literal(body)
}

// upsertFrom upserts the rows of a source, whose keys differ. Only if somePartial holds are stored rows read.
func (u *upsert) upsertFrom(source, somePartial string) string {
	whole := fmt.Sprintf("select %s from %s s order by %s", strings.Join(u.names, ", "), source, placeColumn)
	completed := fmt.Sprintf("select %s from %s s left join %s o on %s order by s.%s",
		strings.Join(u.completedValues(), ", "), source, u.table, u.sameKey("s"), placeColumn)
	return fmt.Sprintf("if %s then\n%s\n%s;\nelse\n%s;\nend if;",
		somePartial, u.requireStoredRows(source), u.insertSQL(completed), u.insertSQL(whole))
}

// completedValues returns the value of each column for a staged row s, and its stored row o, which may be all nulls.
func (u *upsert) completedValues() []string {
	// IS NOT NULL would look into a composite value.
	isStored := "num_nonnulls(o." + u.names[u.Key[0]] + ") = 1"
	values := make([]string, len(u.names))
	for i, name := range u.names {
		kept := "o." + name
		if u.Absent {
			kept = fmt.Sprintf("case when %s then %s else (%s)::%s end", isStored, kept, u.defaults[i], u.columns[i].Type.Cast)
		}
		values[i] = "s." + name
		if !slices.Contains(u.Key, i) {
			values[i] = fmt.Sprintf("case when substr(s.%s, %d, 1) <> '%c' then %s else s.%s end",
				actionColumn, i+1, SetColumn, kept, name)
		}
	}
	return values
}

// requireStoredRows raises noStoredRow if that applies to a row of a source.
func (u *upsert) requireStoredRows(source string) string {
	const message = ": the change event leaves out this large value as unchanged, and the output has no row to keep " +
		"it from; set REPLICA IDENTITY FULL on the source table"
	var names []string
	for _, c := range u.columns {
		names = append(names, literal(c.Name))
	}
	unchanged := fmt.Sprintf("strpos(s.%s, '%c')", actionColumn, UnchangedColumn)
	first := fmt.Sprintf("select (array[%s])[%s] from %s s where %[2]s > 0 and not exists (select from %[4]s o where %s)",
		strings.Join(names, ", "), unchanged, source, u.table, u.sameKey("s"))
	return fmt.Sprintf(`%s := (%s limit 1);
		if %[1]s is not null then
			raise using errcode = '%[3]s', message = 'column ' || %[1]s || '%[4]s';
		end if;`, columnVariable, first, noStoredRow, message)
}

// moveSQL gives a stored row its new key, as an UPDATE does: columns that the pipeline does not fill stay, and foreign
// keys follow. Where that cannot be done the old row is deleted. Unless it continues the loop, an upsert follows.
func (u *upsert) moveSQL(oneRow string) string {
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
