//go:build linux

package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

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
	dbHost    *sandbox.Proxy // leads db to the primary
	instances []*instance
	progress  progress

	mu                   sync.Mutex // guards what follows
	seen                 []snapshot // by instance
	sawWaiting, sawSpill bool
	fired                map[*kind]int
}

func (r *round) outputTopic() string { return r.pipeline + "-out" }

func (r *round) allTopics() []string {
	topics := slices.Clone(r.topics)
	if r.toTopic {
		topics = append(topics, r.outputTopic())
	}
	return topics
}

// prepare makes the tables, the topics and the instances. The caller closes the round even if it fails.
func (r *round) prepare(ctx context.Context) error {
	url, err := r.postgres.CreateDatabase(ctx)
	if err != nil {
		return err
	}
	if r.dbHost, err = sandbox.StartProxy(r.postgres.Addr()); err != nil {
		return err
	}
	// The suite's own connections must be able to write while turnReadOnly is in force.
	ownURL := r.postgres.URLOn(url, r.dbHost.Addr()) + "&default_transaction_read_only=off"
	if r.db, err = pgxpool.New(ctx, ownURL); err != nil {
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
	for _, proxy := range slices.Backward(r.kafka.Proxies()) { // see firstBroker
		brokers = append(brokers, proxy.Addr())
	}
	wait := "0s"
	if r.waits {
		wait = "1h"
	}
	for i := range instances {
		hosts, err := startHosts(r.postgres)
		if err != nil {
			return err
		}
		in := &instance{name: fmt.Sprintf("%s-%c", r.pipeline, 'a'+i), hosts: hosts}
		r.instances = append(r.instances, in)
		in.spillDir = r.folder.Path(in.name)
		addrs := []string{hosts.primary.Addr(), hosts.spare.Addr()}
		if i%2 == 1 { // so that a failover leads forward in some connection strings, and back in others
			slices.Reverse(addrs)
		}
		proxied := r.postgres.URLOn(url, addrs...)
		in.argv = []string{
			"env", "-i", "NAME=" + r.pipeline, "DATABASE_URL=" + proxied, "BROKERS=" + strings.Join(brokers, ","),
			"SESSION_TIMEOUT=" + sessionTimeout.String(), "SPILL_DIR=" + in.spillDir, "WAIT=" + wait,
			r.binary(), "run", "-c", file, "--listen", "127.0.0.1:0", "--log-format", "json",
		}
	}
	r.seen = make([]snapshot, instances)
	r.fired = map[*kind]int{}
	for stream := range r.streams {
		r.topics = append(r.topics, fmt.Sprint(r.pipeline, "-", stream))
	}
	return r.createTopics(ctx, r.allTopics())
}

func (r *round) close() {
	for _, in := range r.instances {
		in.hosts.close()
	}
	if r.db != nil {
		r.db.Close()
	}
	if r.dbHost != nil {
		r.dbHost.Close()
	}
}
