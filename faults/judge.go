//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/enrichd/enrichd/faults/internal/verify"
)

// judge reads the topics back, and has the verifier compare.
func (r *round) judge(ctx context.Context, records int64) (report verify.Report, err error) {
	read := func(topic string) (messages []verify.Message, err error) {
		ctx, cancel := context.WithTimeout(ctx, awaitTimeout)
		defer cancel()
		err = retry(ctx, "the messages of "+topic, func() (err error) {
			messages, err = verify.Read(ctx, r.kafka.Addrs(), topic)
			return err
		})
		return messages, err
	}
	c := verify.Case{Topics: r.topics, Input: make([][]verify.Message, r.streams), Oracle: r.text(".oracle.sql")}
	for stream, topic := range r.topics {
		if c.Input[stream], err = read(topic); err != nil {
			return report, err
		}
	}
	if r.toTopic {
		if c.Output, err = read(r.outputTopic()); err != nil {
			return report, err
		}
	}
	err = r.db.AcquireFunc(ctx, func(conn *pgxpool.Conn) (err error) {
		report, err = verify.Check(ctx, conn.Conn(), c)
		return err
	})
	switch {
	case err != nil:
	case report.Records != records:
		err = fmt.Errorf("the brokers acknowledged %d records, and hold %d", records, report.Records)
	case !report.OK():
		err = errors.New("the output is not that of the SQL join")
	case r.waits && !r.sawWaiting:
		err = errors.New("no record was seen to wait")
	case r.joins() && !r.sawSpill:
		err = errors.New("the join was not seen to spill")
	}
	return report, err
}
