package masterdata

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// matchProber is the hybridjoin.Master of a table with a match.
//
// One value that the server refuses ends the whole statement. The join would find it by halving, at the price of some
// twenty statements for each such value, and in a stream of addresses they are not rare. So after a refusal the probes
// are careful for a while: their queries mark the end of each key's rows. Rows arrive in the order of the keys, so the
// key after the last mark is the one at fault, and the next statement goes on behind it.
type matchProber struct{ t *table }

const (
	carefulFor   = time.Minute
	growthFactor = 4 // of a careful statement's keys, over those that the last one got through
)

func (p matchProber) ProbeKeys(ctx context.Context, keys []string, into *hybridjoin.Buffer) error {
	m := p.t.match
	byForms := map[string][]string{}
	for _, key := range keys {
		forms, ok := m.formsOf(key)
		if !ok {
			return errForeignKey
		}
		byForms[forms] = append(byForms[forms], key)
	}
	until := m.carefulUntil.Load()
	probe := matchProbe{t: p.t, into: into, room: true, careful: until != nil && time.Now().Before(*until)}
	paced := int(p.t.pace.size.Load())
	for forms, group := range byForms {
		err := probe.inPieces(ctx, forms, group, paced)
		if err != nil || !probe.room {
			return err
		}
	}
	if paced > 0 {
		p.t.pace.speedUp(paced, probe.slowest)
	}
	return nil
}

// A matchProbe is one call of ProbeKeys.
type matchProbe struct {
	t       *table
	into    *hybridjoin.Buffer
	room    bool
	careful bool
	sound   bool          // the query has been seen to work without keys
	slowest time.Duration // of its statements
}

// inPieces probes for keys of the same forms. A statement has at most so many keys, unless that is 0.
func (p *matchProbe) inPieces(ctx context.Context, forms string, keys []string, most int) error {
	q := p.t.keysQuery
	if p.careful || forms != q.forms {
		q = p.t.buildMatchQuery(forms, p.careful)
	}
	if most == 0 {
		most = len(keys)
	}
	size := most
	for len(keys) > 0 {
		piece := keys[:min(size, len(keys))]
		ended, begun, err := p.run(ctx, q, piece)
		switch {
		case err == nil && !p.room:
			return nil
		case err == nil || ended == len(piece):
			keys = keys[len(piece):]
			size = min(most, growthFactor*size)
			continue
		case forms != p.t.keysQuery.forms && isTypeError(err):
			return p.refuseForms(ctx, forms, keys)
		case !errors.Is(err, hybridjoin.ErrBadKey):
			return err
		}
		if err := p.checkSound(ctx); err != nil {
			return err
		}
		p.t.match.carefulUntil.Store(new(time.Now().Add(carefulFor)))
		if !p.careful || !p.room {
			return err // the join tries each half again
		}
		// Without any row, the server may have failed before it came to the first key, or have held the rows back.
		if begun || len(piece) == 1 {
			p.into.Refuse(piece[ended], err)
			keys = keys[ended+1:]
		}
		size = min(most, max(1, growthFactor*ended))
	}
	return nil
}

// run sends one statement. It returns how many end marks have come, and whether any row has.
func (p *matchProbe) run(ctx context.Context, q *query, keys []string) (ended int, begun bool, err error) {
	r := request{query: q, keys: keys, limit: p.into.Limit(), keyEnded: func() { ended++ }}
	if p.careful {
		r.limit += len(keys)
	}
	start := time.Now()
	err = p.t.probe(ctx, r, func(key string, tuple []byte) bool {
		begun = true
		p.room = p.into.Add(key, tuple)
		return p.room
	})
	p.slowest = max(p.slowest, time.Since(start))
	return ended, begun || ended > 0, err
}

// checkSound returns the error of a query that fails whatever its keys are. That must not make dead letters of them.
func (p *matchProbe) checkSound(ctx context.Context) error {
	if p.sound {
		return nil
	}
	err := p.t.runEmpty(ctx)
	p.sound = err == nil
	if isTypeError(err) {
		return fmt.Errorf("%s: %w", p.t.relation.Name, pg.ErrChanged)
	}
	return err
}

// isTypeError reports whether the server has found no way to apply a query to its columns and parameters.
func isTypeError(err error) bool {
	server := pg.ServerError(err, "42703", "42725", "42804", "42846", "42883")
	return errors.Is(err, pg.ErrChanged) || server != nil && server.Position > 0
}

// refuseForms refuses keys whose values the SQL cannot take in their wider types, as substr takes no numeric.
func (p *matchProbe) refuseForms(ctx context.Context, forms string, keys []string) error {
	p.sound = false // the table may have changed just now
	if err := p.checkSound(ctx); err != nil {
		return err
	}
	var widened []string
	for i, parameter := range p.t.match.parameters {
		if forms[i] != 0 {
			widened = append(widened, fmt.Sprintf("@%s as %s, not as %s",
				parameter.name, parameter.forms[0].typ.Cast, parameter.forms[forms[i]].typ.Cast))
		}
	}
	refusal := fmt.Errorf("%w: the SQL takes %s", hybridjoin.ErrBadKey, strings.Join(widened, ", and "))
	for _, key := range keys {
		p.into.Refuse(key, refusal)
	}
	return nil
}

// raisedByCondition returns the server's error, unless it is about the connection, the transaction, the account, the
// schema, resources, an operator's action or damaged data. The functions in a condition may raise any other code for
// a value that they dislike: RAISE gives P0001, and many extensions XX000.
func raisedByCondition(err error) *pgconn.PgError {
	server, _ := errors.AsType[*pgconn.PgError](err)
	operational := pg.ServerError(err,
		"08", "25", "26", "28", "3D", "3F", "40", "42", "53", "55", "57", "58", "72", "F0", "HV", "XX001", "XX002")
	if server != nil && operational == nil && server.SeverityUnlocalized == "ERROR" {
		return server
	}
	return nil
}
