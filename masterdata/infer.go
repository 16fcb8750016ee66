package masterdata

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/sqltext"
)

// An inference has the server find a type for each use of an @name.
//
// It asks in two ways, since each fails where the other works. With a parameter for each name, one use tells the type
// of the next, as in `since <= @at and until > @at + interval '1 h'`. With a parameter for each use, they may differ,
// as in `id = @x or code = @x`, or have no type, as in `@x is null or id = @x`.
type inference struct {
	table *table
	uses  []sqltext.Use
}

func (in inference) types(ctx context.Context) ([]pg.Type, error) {
	oids, err := in.oids(ctx)
	if err != nil {
		return nil, in.explainError(err)
	}
	if len(oids) == 0 {
		return nil, nil
	}
	if err := in.promote(ctx, oids); err != nil {
		return nil, err
	}
	return pg.DescribeTypes(ctx, in.table.db.pool, oids)
}

func (in inference) oids(ctx context.Context) ([]uint32, error) {
	own, ownErr := in.byUse(ctx)
	shared, sharedErr := in.byName(ctx)
	switch {
	case isOutage(ownErr): // or the types would depend on luck
		return nil, ownErr
	case isOutage(sharedErr):
		return nil, sharedErr
	case sharedErr != nil:
		return own, ownErr
	case ownErr != nil:
		return shared, sharedErr
	}
	for i, use := range in.uses {
		// One use must not round the value for another, as a date would for a timestamp, or a real for a numeric.
		sameKind := isTime(own[i]) && isTime(shared[i]) || isNumber(own[i]) && isNumber(shared[i])
		if use.Cast != "" || sameKind {
			shared[i] = own[i]
		}
	}
	return shared, nil
}

func isOutage(err error) bool { return err != nil && pg.Mistake(err) == nil }

func isTime(oid uint32) bool {
	typ := pg.Builtin(oid, "", -1)
	return typ.IsTime()
}

func isNumber(oid uint32) bool {
	class := pg.Builtin(oid, "", -1).Class
	return class == pg.Int || class == pg.Float || class == pg.Numeric
}

// describe gives each use the parameter whose index number returns, and asks for the parameters' types.
func (in inference) describe(ctx context.Context, given []uint32, number func(use int) int) ([]uint32, error) {
	t := in.table
	clauses := t.matchClauses(nil, func(use int) string { return fmt.Sprintf("($%d)", number(use)+1) })
	return t.db.pool.ParameterOIDs(ctx, "select from "+t.relation.SQL+clauses, given)
}

func (in inference) describeUses(ctx context.Context, given []uint32) ([]uint32, error) {
	return in.describe(ctx, given, func(use int) int { return use })
}

func (in inference) byName(ctx context.Context) ([]uint32, error) {
	var names []string
	for _, use := range in.uses {
		if !slices.Contains(names, use.Name) {
			names = append(names, use.Name)
		}
	}
	number := func(use int) int { return slices.Index(names, in.uses[use].Name) }
	ofNames, err := in.describe(ctx, nil, number)
	if err != nil {
		return nil, err
	}
	oids := make([]uint32, len(in.uses))
	for i := range oids {
		oids[i] = ofNames[number(i)]
	}
	return oids, nil
}

// byUse gives a use that says nothing of its type that of another use of the name, or else text.
func (in inference) byUse(ctx context.Context) ([]uint32, error) {
	given := make([]uint32, len(in.uses))
	oids, err := in.describeUses(ctx, given)
	for i := in.untyped(err); i >= 0 && given[i] == 0; i = in.untyped(err) {
		given[i] = pgtype.TextOID
		oids, err = in.describeUses(ctx, given)
	}
	if err != nil {
		return nil, err
	}
	for i, use := range in.uses {
		for j, other := range in.uses {
			if given[i] != 0 && given[j] == 0 && use.Name == other.Name {
				oids[i] = oids[j]
			}
		}
	}
	return oids, nil
}

var positional = regexp.MustCompile(`\$[0-9]+`)

// untyped returns the use whose type the error says cannot be determined, or -1.
func (in inference) untyped(err error) int {
	server := pg.ServerError(err, "42P18")
	if server == nil {
		return -1
	}
	number, _ := strconv.Atoi(strings.TrimPrefix(positional.FindString(server.Message), "$"))
	if number > len(in.uses) {
		return -1
	}
	return number - 1
}

// promote undoes what a number would lose by taking its neighbour's type, where the SQL works with a better one.
// A date plus so many days, for one, takes only an integer.
func (in inference) promote(ctx context.Context, oids []uint32) error {
	for i, use := range in.uses {
		inferred := oids[i]
		oids[i] = promoted(use, inferred)
		if oids[i] == inferred {
			continue
		}
		_, err := in.describeUses(ctx, oids)
		if isOutage(err) {
			return err
		}
		if err != nil {
			oids[i] = inferred
		}
	}
	return nil
}

// promoted returns the type in which a use gives the result of a numeric. An integer stays one wherever that comes to
// the same, since the index of an integer column serves no numeric. A real stays one too, as in a key, or 0.2 would
// not equal the 0.2 of a real column.
func promoted(use sqltext.Use, inferred uint32) uint32 {
	isInteger := pg.Builtin(inferred, "", -1).Class == pg.Int
	switch {
	case use.Cast != "":
		return inferred
	case isInteger && use.InDivision:
		return pgtype.NumericOID
	case isInteger && use.InArithmetic: // a product must not overflow just because its other factor is small
		return pgtype.Int8OID
	case inferred == pgtype.Float8OID && use.Computed: // the server's choice for round(@x), which makes 2 of 2.5
		return pgtype.NumericOID
	}
	return inferred
}

func (in inference) explainError(err error) error {
	what := "the condition"
	if in.table.match.hasFirst {
		what = "the order"
	}
	problem := asProblem(err, what+" does not work on "+in.table.relation.Name)
	aboutTypes := pg.ServerError(err, "42883", "42725", "42804", "42P18", "42P08") != nil
	if aboutTypes && len(in.uses) > 0 {
		return pg.Problemf("%v; if a value is taken for the wrong type, give it one, as in @%s::TYPE",
			problem, in.uses[len(in.uses)-1].Name)
	}
	return problem
}

// doubtsAbout returns warnings about types that the server has inferred, but that the user is unlikely to mean.
func doubtsAbout(uses []sqltext.Use, types []pg.Type) (warnings []string) {
	guessedText := func(i int) bool { return uses[i].Cast == "" && types[i].Class == pg.Text }
	for i, use := range uses {
		isRange := types[i].Class == pg.Other && strings.HasSuffix(types[i].Cast, "range")
		switch {
		case isRange && use.Cast == "":
			warnings = append(warnings, fmt.Sprintf("PostgreSQL takes @%s for a whole %s; "+
				"cast it to the type of the range's bounds if it is one value, or else write @%[1]s::%[2]s",
				use.Name, types[i].Cast))
		case use.InDivision && use.Cast == "" && types[i].Class == pg.Int:
			warnings = append(warnings, fmt.Sprintf("the SQL takes @%s only as an integer, so a division of it drops "+
				"the remainder; write @%[1]s::%s if that is meant", use.Name, types[i].Cast))
		case use.BeforeName && guessedText(i) && guessedText(i+1):
			warnings = append(warnings, fmt.Sprintf("PostgreSQL compares @%s with @%s as text, in which 10 is before 9; "+
				"cast one to the type that is meant, as in @%[1]s::numeric", use.Name, uses[i+1].Name))
		}
	}
	return warnings
}
