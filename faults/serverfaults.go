//go:build linux

package main

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/internal/sandbox"
)

// crashPostgres keeps the server down until an instance has noticed.
func (r *round) crashPostgres(ctx context.Context, inj injection) (bool, error) {
	if _, err := r.working(ctx, inj); err != nil {
		return false, err
	}
	if err := r.postgres.Crash(); err != nil {
		return false, err
	}
	noticed := r.outageReported(ctx, "the warehouse(:| is unavailable)|failed to connect")
	defer r.db.Reset()
	return noticed, r.postgres.Start()
}

// turnReadOnly has open connections refuse writes too, like a primary that has been demoted.
func (r *round) turnReadOnly(ctx context.Context, inj injection) (bool, error) {
	if _, err := r.working(ctx, inj); err != nil {
		return false, err
	}
	const setting = "default_transaction_read_only"
	if err := r.setPostgres(ctx, setting, "on"); err != nil {
		return false, err
	}
	noticed := r.outageReported(ctx, "read.only")
	sleep(ctx, inj.hold/4)
	return noticed, r.setPostgres(ctx, setting, "off")
}

// setPostgres changes a setting of the primary, for open connections too.
func (r *round) setPostgres(ctx context.Context, setting, value string) error {
	return retry(ctx, "PostgreSQL's settings", func() error {
		_, err := r.db.Exec(ctx, "alter system set "+setting+" = "+value)
		if err == nil {
			_, err = r.db.Exec(ctx, "select pg_reload_conf()")
		}
		return err
	})
}

// loseCommitReply cuts a connection as the server answers the message that moves the checkpoints and commits.
func (r *round) loseCommitReply(ctx context.Context, inj injection) (bool, error) {
	victim, err := r.working(ctx, inj)
	if err != nil {
		return false, err
	}
	fault := victim.process.instance.hosts.primary.DropReply("select enrichd.advance(")
	within(ctx, fireTimeout, func() bool { return fault.Fired() || r.idle(victim.process) })
	return fault.Fired(), nil
}

func (r *round) cutPostgres(ctx context.Context, inj injection) (bool, error) {
	victim, err := r.working(ctx, inj)
	if err != nil {
		return false, err
	}
	return cut(victim.process.instance.hosts.primary), nil
}

func (r *round) stallPostgres(ctx context.Context, inj injection) (bool, error) {
	victim, err := r.working(ctx, inj)
	if err != nil {
		return false, err
	}
	return stall(ctx, inj, victim.process.instance.hosts.primary), nil
}

func (r *round) cutKafka(ctx context.Context, inj injection) (bool, error) {
	if _, err := r.working(ctx, inj); err != nil {
		return false, err
	}
	return cut(r.kafka.Proxies()...), nil
}

func (r *round) stallKafka(ctx context.Context, inj injection) (bool, error) {
	if _, err := r.working(ctx, inj); err != nil {
		return false, err
	}
	return stall(ctx, inj, r.kafka.Proxies()...), nil
}

// cut reports whether there was a connection to cut.
func cut(proxies ...*sandbox.Proxy) (fired bool) {
	for _, proxy := range proxies {
		fired = fired || proxy.Connections() > 0
		proxy.Cut()
	}
	return fired
}

// stall reports whether it held data back.
func stall(ctx context.Context, inj injection, proxies ...*sandbox.Proxy) bool {
	for _, proxy := range proxies {
		proxy.Stall()
		defer proxy.Release()
	}
	fired := within(ctx, fireTimeout, func() bool { return slices.ContainsFunc(proxies, (*sandbox.Proxy).Holding) })
	sleep(ctx, inj.hold)
	return fired
}
