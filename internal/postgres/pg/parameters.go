package pg

import (
	"cmp"
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// ParameterOIDs returns the types of a statement's parameters, without running it. given has the OIDs of those whose
// types are settled, and 0 for those that the server is to infer.
func (p *Pool) ParameterOIDs(ctx context.Context, sql string, given []uint32) ([]uint32, error) {
	conn, err := p.Acquire(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Release()
	defer RollBackIfOpen(ctx, conn.Conn().PgConn())
	pipeline := conn.Conn().PgConn().StartPipeline(ctx)
	pipeline.SendQueryParams(StartTransaction, nil, nil, nil, nil)
	pipeline.SendQueryParams("select "+OwnSettings, nil, nil, nil, nil)
	pipeline.SendPrepare("", sql, given)
	pipeline.SendQueryParams("end", nil, nil, nil, nil)
	var oids []uint32
	err = pipeline.Sync()
	for ended := false; err == nil && !ended; {
		var result any
		result, err = pipeline.GetResults()
		switch result := result.(type) {
		case *pgconn.ResultReader:
			_, err = result.Close()
		case *pgconn.StatementDescription:
			if err == nil {
				oids = result.ParamOIDs
			}
		default:
			ended = true
		}
	}
	return oids, cmp.Or(err, pipeline.Close())
}

// typesAsAttributesSQL makes up a column of each type in $1, for columnsSQL.
const typesAsAttributesSQL = `
	attributes (attrelid, attnum, attname, atttypid, atttypmod, attnotnull, atthasdef, attidentity, attgenerated,
		attcollation) as (
		select null::oid, place::int2, '', oid, -1, false, false, '', '', 0::oid
		from unnest($1::oid[]) with ordinality types (oid, place)),`

// DescribeTypes reads types from the catalogue, as Describe does for columns.
func DescribeTypes(ctx context.Context, pool *Pool, oids []uint32) ([]Type, error) {
	rows, _ := pool.Query(ctx, "with recursive "+typesAsAttributesSQL+columnsSQL, oids)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (Type, error) {
		column, err := scanColumn(row)
		return column.Type, err
	})
}
