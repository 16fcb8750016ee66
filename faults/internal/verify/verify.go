// Package verify judges what a pipeline has left in the warehouse or in a topic.
//
// It imports nothing of enrichd. The input is what the brokers hold, and what should have come of it is
// worked out by PostgreSQL.
package verify

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
)

// A Case is one finished run of a pipeline.
//
// Its rows are in the table fact, whose columns p0 and o0, p1 and o1, ... have the partition and offset of each
// stream's record. If there is a table writes (p0, o0), it lists each row that was ever written to fact.
//
// Oracle is SQL. It reads input (stream, p, o, doc), where doc is null unless the message is JSON, and
// delivered (id, key, doc), the distinct messages of Output. It makes the table expected, with the columns of fact,
// and fills dead (stream, p, o, reason) and silent (stream, p, o), the records that rightly leave no trace.
// For a topic or several outputs it also makes fact, out of delivered and the tables. The messages' values must have
// p0 and o0, and be of a pipeline that keeps the order of its input.
type Case struct {
	Topics []string    // by stream
	Input  [][]Message // by stream
	Output []Message
	Oracle string
}

// A Report counts what became of the input, and what went wrong.
type Report struct {
	Records, Rows, DeadLetters, Filtered int64
	Redelivered                          int64 // messages that are equal to an earlier one, as topic output allows

	Lost, Repeated, Wrong int64 // rows and dead letters; a wrong one is expected nowhere
	Unaccounted           int64 // input records that are in no row, are no dead letter and were not filtered
	Disordered            int64 // messages that first appear after one of a later record of their input partition
	Unsequenced           int64 // messages without a producer ID, which a retry could have repeated
	Examples              []string
}

// OK reports whether nothing went wrong.
func (r Report) OK() bool {
	return r.Lost+r.Repeated+r.Wrong+r.Unaccounted+r.Disordered+r.Unsequenced == 0
}

// Add adds the counts of another report.
func (r *Report) Add(other Report) {
	r.Records += other.Records
	r.Rows += other.Rows
	r.DeadLetters += other.DeadLetters
	r.Filtered += other.Filtered
	r.Redelivered += other.Redelivered
	r.Lost += other.Lost
	r.Repeated += other.Repeated
	r.Wrong += other.Wrong
	r.Unaccounted += other.Unaccounted
	r.Disordered += other.Disordered
	r.Unsequenced += other.Unsequenced
}

func (r Report) String() string {
	text := fmt.Sprintf("%d records: %d rows, %d dead letters, %d filtered", r.Records, r.Rows, r.DeadLetters, r.Filtered)
	if r.Redelivered > 0 {
		text += fmt.Sprintf(", %d equal repeats in a topic", r.Redelivered)
	}
	text += fmt.Sprintf("; %d lost, %d repeated, %d wrong, %d unaccounted for", r.Lost, r.Repeated, r.Wrong, r.Unaccounted)
	if r.Disordered+r.Unsequenced > 0 {
		text += fmt.Sprintf(", %d out of order, %d without a producer ID", r.Disordered, r.Unsequenced)
	}
	return strings.Join(append([]string{text}, r.Examples...), "\n    ")
}

// Check compares a case with its oracle. It leaves the database as it is.
func Check(ctx context.Context, conn *pgx.Conn, c Case) (r Report, err error) {
	tx, err := conn.Begin(ctx)
	if err != nil {
		return r, err
	}
	defer func() { _ = tx.Rollback(ctx) }() // it has made only scratch tables
	if err := load(ctx, tx, c); err != nil {
		return r, fmt.Errorf("loading the messages: %w", err)
	}
	if _, err := tx.Exec(ctx, c.Oracle); err != nil {
		return r, fmt.Errorf("the oracle: %w", err)
	}
	if err := r.compare(ctx, tx, c.Topics); err != nil {
		return r, fmt.Errorf("comparing: %w", err)
	}
	if err := r.checkDelivery(ctx, tx); err != nil {
		return r, fmt.Errorf("checking the topic's order: %w", err)
	}
	if err := r.account(ctx, tx, c.Topics); err != nil {
		return r, fmt.Errorf("accounting for the input: %w", err)
	}
	return r, nil
}

func document(value []byte) any {
	if !json.Valid(value) {
		return nil
	}
	return value
}

func load(ctx context.Context, tx pgx.Tx, c Case) error {
	_, err := tx.Exec(ctx, `
		set local jit = off;
		create temp table input (stream int, p int, o bigint, doc jsonb);
		create temp table output (p int, o bigint, idempotent bool, id text, key text, value bytea, doc jsonb);
		create temp view delivered as select distinct on (id, key, value) id, key, doc from output;
		create temp table dead (stream int, p int, o bigint, reason text);
		create temp table silent (stream int, p int, o bigint)`)
	if err != nil {
		return err
	}
	var input, output [][]any
	for stream, messages := range c.Input {
		for _, m := range messages {
			input = append(input, []any{stream, m.Partition, m.Offset, document(m.Value)})
		}
	}
	for _, m := range c.Output {
		output = append(output, []any{m.Partition, m.Offset, m.Idempotent, m.ID, string(m.Key), m.Value, document(m.Value)})
	}
	inputColumns := []string{"stream", "p", "o", "doc"}
	if _, err := tx.CopyFrom(ctx, pgx.Identifier{"input"}, inputColumns, pgx.CopyFromRows(input)); err != nil {
		return err
	}
	outputColumns := []string{"p", "o", "idempotent", "id", "key", "value", "doc"}
	if _, err := tx.CopyFrom(ctx, pgx.Identifier{"output"}, outputColumns, pgx.CopyFromRows(output)); err != nil {
		return err
	}
	_, err = tx.Exec(ctx, "analyze input, output")
	return err
}
