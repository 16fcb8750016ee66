//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/enrichd/enrichd/internal/sandbox"
)

// hosts are the two in an instance's connection string. They change roles at each promotion.
// While a round runs, only the faults of PostgreSQL's lane use them.
type hosts struct {
	primary *sandbox.Proxy
	spare   *sandbox.Proxy // leads to the standby or a former primary, and refuses connections before there is one
}

func startHosts(server *sandbox.Postgres) (*hosts, error) {
	primary, err := sandbox.StartProxy(server.Addr())
	if err != nil {
		return nil, err
	}
	spare, err := sandbox.StartProxy(server.Addr())
	if err != nil {
		primary.Close()
		return nil, err
	}
	spare.Refuse()
	return &hosts{primary: primary, spare: spare}, nil
}

func (h *hosts) close() {
	h.primary.Close()
	h.spare.Close()
}

// failOver promotes a standby after the primary has crashed.
func (r *round) failOver(ctx context.Context, inj injection) (bool, error) {
	return r.promote(ctx, inj, func(*sandbox.Postgres) error { return r.postgres.Crash() })
}

// switchOver promotes a standby, and leaves the old primary up, read-only and with its idle connections open.
// That server gets no new master rows, so the round does not finish unless the lookups leave it too.
func (r *round) switchOver(ctx context.Context, inj injection) (bool, error) {
	return r.promote(ctx, inj, func(standby *sandbox.Postgres) error {
		if err := r.postgres.Demote(ctx); err != nil {
			return err
		}
		// Transactions that began before the demotion can still write.
		const endTransactions = `
			select pg_terminate_backend(pid, 10000) from pg_stat_activity
			where backend_type = 'client backend' and xact_start is not null and pid <> pg_backend_pid()`
		if _, err := r.db.Exec(ctx, endTransactions); err != nil {
			return err
		}
		return standby.CatchUp(ctx, r.postgres)
	})
}

// promote starts a standby, has stopWrites take the primary out of service, and waits for commits on the standby.
func (r *round) promote(ctx context.Context, inj injection, stopWrites func(*sandbox.Postgres) error) (bool, error) {
	if err := r.closeFormerPrimary(); err != nil {
		return false, err
	}
	standby, err := r.postgres.StartStandby(ctx)
	if err != nil {
		return false, err
	}
	err = r.attach(ctx, standby)
	if err == nil {
		_, err = r.working(ctx, inj)
	}
	if err == nil {
		err = stopWrites(standby)
	}
	if err != nil {
		return false, errors.Join(err, standby.Close())
	}

	r.formerPrimaries = append(r.formerPrimaries, r.postgres)
	r.postgres = standby
	for _, in := range r.instances {
		in.hosts.primary, in.hosts.spare = in.hosts.spare, in.hosts.primary
	}
	if err := r.dbHost.Redirect(standby.Addr()); err != nil {
		return false, err
	}
	r.dbHost.Cut()
	r.db.Reset()
	if err := standby.Promote(ctx); err != nil {
		return false, err
	}
	promotedAt := r.checkpoints(ctx)
	return true, await(ctx, "a commit on the promoted standby", func() bool {
		for p, next := range r.checkpoints(ctx) {
			if before, known := promotedAt[p]; known && next > before {
				return true
			}
		}
		return false
	})
}

// attach makes a standby synchronous, and the instances' other host.
//
// The oracle takes the master table as it is at the end, on the last primary. That is right only if a master row which
// a lookup has seen cannot be lost, and an asynchronous standby could lose it. The default of synchronous_commit is
// enough: the standby has then flushed a commit before others see it, and replays all that it has when promoted.
func (r *round) attach(ctx context.Context, standby *sandbox.Postgres) error {
	err := r.setPostgres(ctx, "synchronous_standby_names", sandbox.StandbyName)
	if err != nil {
		return err
	}
	const selectSynchronous = "select exists (select from pg_stat_replication where sync_state = 'sync')"
	err = await(ctx, "the standby to be synchronous", func() (synchronous bool) {
		return r.db.QueryRow(ctx, selectSynchronous).Scan(&synchronous) == nil && synchronous
	})
	if err != nil {
		return err
	}
	if err := standby.CatchUp(ctx, r.postgres); err != nil { // with the commits that did not wait for it
		return fmt.Errorf("waiting for the standby: %w", err)
	}
	for _, in := range r.instances {
		if err := in.hosts.spare.Redirect(standby.Addr()); err != nil {
			return err
		}
		in.hosts.spare.Accept()
	}
	return nil
}

// closeFormerPrimary frees the spare hosts. The very first server is only stopped, since its folder may hold the
// programs that all standbys run.
func (s *servers) closeFormerPrimary() error {
	n := len(s.formerPrimaries)
	switch n {
	case 0:
		return nil
	case 1:
		_ = s.formerPrimaries[0].Crash() // it may have crashed already
		return nil
	default:
		return s.formerPrimaries[n-1].Close()
	}
}
