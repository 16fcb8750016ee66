//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/faults/internal/verify"
	"github.com/enrichd/enrichd/internal/sandbox"
)

const (
	instances      = 3
	sessionTimeout = 2 * time.Second
)

// A round is one workload under one schedule of faults, with a database and topics of its own.
type round struct {
	*servers
	*workload
	pipeline  string
	log       *slog.Logger
	topics    []string // by stream
	db        *pgxpool.Pool
	instances []*instance

	mu                   sync.Mutex // guards what follows
	seen                 []sighting // by instance
	sawWaiting, sawSpill bool
	fired                map[*kind]int
}

func (r *round) outputTopic() string { return r.pipeline + "-out" }

// prepare makes the tables, the topics and the instances. The caller closes the round even if it fails.
func (r *round) prepare(ctx context.Context) error {
	url, err := r.postgres.CreateDatabase(ctx)
	if err != nil {
		return err
	}
	if r.db, err = pgxpool.New(ctx, url+"&default_transaction_read_only=off"); err != nil {
		return err
	}
	if _, err := r.db.Exec(ctx, r.text(".sql")); err != nil {
		return fmt.Errorf("making the tables: %w", err)
	}
	file := r.folder.Path(r.pipeline + ".yaml")
	if err := os.WriteFile(file, []byte(r.text(".yaml")), 0o600); err != nil {
		return err
	}
	var brokers []string
	for _, proxy := range r.kafka.Proxies() {
		brokers = append(brokers, proxy.Addr())
	}
	wait := "0s"
	if r.waits {
		wait = "1h"
	}
	for i := range instances {
		proxy, proxied, err := sandbox.ProxyPostgres(url)
		if err != nil {
			return err
		}
		in := &instance{name: fmt.Sprintf("%s-%c", r.pipeline, 'a'+i), proxy: proxy}
		in.spillDir, r.instances = r.folder.Path(in.name), append(r.instances, in)
		in.argv = []string{
			"env", "-i", "NAME=" + r.pipeline, "DATABASE_URL=" + proxied, "BROKERS=" + strings.Join(brokers, ","),
			"SESSION_TIMEOUT=" + sessionTimeout.String(), "SPILL_DIR=" + in.spillDir, "WAIT=" + wait,
			r.binary(), "run", "-c", file, "--listen", "127.0.0.1:0", "--log-format", "json",
		}
	}
	r.seen, r.fired = make([]sighting, instances), map[*kind]int{}
	for stream := range r.streams {
		r.topics = append(r.topics, fmt.Sprint(r.pipeline, "-", stream))
	}
	if r.toTopic {
		return r.createTopics(ctx, append(slices.Clone(r.topics), r.outputTopic()))
	}
	return r.createTopics(ctx, r.topics)
}

func (r *round) close() {
	for _, in := range r.instances {
		in.proxy.Close()
	}
	if r.db != nil {
		r.db.Close()
	}
}

// play runs the instances under load and faults, until they have done all their work and stopped.
func (r *round) play(ctx context.Context, rng *rand.Rand, strikes []strike) (records int64, err error) {
	f := &feed{round: r, rng: rng}
	if err := errors.Join(f.send(ctx, firstTicks), f.addProducts(ctx, f.tick)); err != nil {
		return 0, err
	}
	g, ctx := errgroup.WithContext(ctx)
	watching, stopWatching := context.WithCancel(ctx)
	for i, in := range r.instances {
		g.Go(func() error { return in.supervise(ctx, r.folder) })
		g.Go(func() error { r.watch(watching, i); return nil })
	}
	g.Go(func() error {
		defer stopWatching()
		if err := r.torment(ctx, f, strikes); err != nil {
			return err
		}
		return r.drain(ctx, f.acknowledged)
	})
	err = g.Wait()
	return f.acknowledged, err
}

// torment keeps the load up for as long as there are faults to inject.
func (r *round) torment(ctx context.Context, f *feed, strikes []strike) error {
	g, ctx := errgroup.WithContext(ctx)
	over := make(chan struct{})
	g.Go(func() error { return f.run(ctx, over) })
	var injecting sync.WaitGroup
	for l := range lanes {
		injecting.Add(1)
		g.Go(func() error {
			defer injecting.Done()
			for _, s := range strikes {
				if s.lane != l {
					continue
				}
				if err := r.strike(ctx, s); err != nil {
					return fmt.Errorf("%s: %w", s.name, err)
				}
			}
			return nil
		})
	}
	injecting.Wait()
	close(over)
	return g.Wait()
}

// strike injects a fault until it is seen to fire. Another fault can get in its way.
func (r *round) strike(ctx context.Context, s strike) error {
	const tries = 10
	for try := range tries {
		sleep(ctx, s.pause+time.Duration(try)*5*pollEvery) // the same sighting must not use up all tries
		start := time.Now()
		fired, err := s.inject(r, ctx, s)
		if err != nil {
			return err
		}
		r.log.Info(s.name, "fired", fired, "took", time.Since(start).Round(time.Millisecond))
		if fired {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.fired[s.kind]++
			return nil
		}
	}
	return fmt.Errorf("it did not fire in %d tries", tries)
}

// drain waits until the pipeline claims to have nothing left to do, and stops it. Whether that is true is for the verifier.
func (r *round) drain(ctx context.Context, records int64) error {
	err := await(ctx, "the pipeline to finish its input", func() (done bool) {
		return r.db.QueryRow(ctx, `
			select (select sum(next_offset) from enrichd.checkpoints) = $1 and not exists (select from enrichd.waiting)
				and not exists (select from enrichd.joins, jsonb_array_elements(state->'tracks') t where t->'settled' <> t->'read'->'offset')`,
			records).Scan(&done) == nil && done
	})
	if err != nil {
		return err
	}
	g, ctx := errgroup.WithContext(ctx)
	for _, in := range r.instances {
		g.Go(func() error { return in.retire(ctx) })
	}
	return g.Wait()
}

// judge reads the topics back, and has the verifier compare.
func (r *round) judge(ctx context.Context, records int64) (report verify.Report, err error) {
	read := func(topic string) (messages []verify.Message, err error) {
		ctx, cancel := context.WithTimeout(ctx, patience)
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
