package store

import "context"

// LastRecords counts the records that were committed last, up to a limit, and the dead letters among them. They are
// the offsets just before the checkpoints, those of the latest commit first.
//
// With resultsOf, the base topic of a stream join, it counts the dead letters of results, and takes each record of that
// topic for one result. Otherwise it counts those of records.
//
// An offset without a dead letter counts as a good record, even if it is a transaction marker or was never read.
func (db *DB) LastRecords(ctx context.Context, limit int, resultsOf string) (records, dead int, err error) {
	// No index finds a letter by its offset, so only the newest of each reason are looked at.
	const newestLetters = 2000
	err = db.persist(ctx, func(ctx context.Context) error {
		return db.pool.QueryRow(ctx, `
			with last as (
				select topic, kafka_partition, kafka_offset
				from enrichd.checkpoints,
					generate_series(greatest(next_offset - $2::int, 0), next_offset - 1) kafka_offset
				where pipeline = $1 and commits > 0 and $3::text in ('', topic)
				order by updated_at desc, next_offset - kafka_offset, topic, kafka_partition limit $2::int),
			letters as (
				select topic, kafka_partition, kafka_offset from unnest($4::text[]) r(reason), lateral (
					select topic, kafka_partition, kafka_offset, joined is not null of_result
					from enrichd.dead_letters d
					where `+ofReason+` order by d.reason desc, d.id desc limit $5::int) newest
				where of_result = ($3::text <> ''))
			select (select count(*) from last), (select count(*) from (table last intersect table letters) dead)`,
			db.pipeline, limit, resultsOf, reasons(""), newestLetters).Scan(&records, &dead)
	})
	return records, dead, err
}
