//go:build linux

package main

import (
	"context"
	"errors"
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
	set := func(value string) error {
		return retry(ctx, "PostgreSQL's settings", func() error {
			_, err := r.db.Exec(ctx, "alter system set default_transaction_read_only = "+value)
			if err == nil {
				_, err = r.db.Exec(ctx, "select pg_reload_conf()")
			}
			return err
		})
	}
	if err := set("on"); err != nil {
		return false, err
	}
	noticed := r.outageReported(ctx, "read-only")
	sleep(ctx, inj.hold/4)
	return noticed, set("off")
}

// loseCommitReply cuts a connection as the server answers the message that moves the checkpoints and commits.
func (r *round) loseCommitReply(ctx context.Context, inj injection) (bool, error) {
	victim, err := r.working(ctx, inj)
	if err != nil {
		return false, err
	}
	fault := victim.process.instance.proxy.DropReply("select enrichd.advance(")
	within(ctx, fireTimeout, func() bool { return fault.Fired() || r.idle(victim.process) })
	return fault.Fired(), nil
}

func (r *round) cutPostgres(ctx context.Context, inj injection) (bool, error) {
	victim, err := r.working(ctx, inj)
	if err != nil {
		return false, err
	}
	return cut(victim.process.instance.proxy), nil
}

func (r *round) stallPostgres(ctx context.Context, inj injection) (bool, error) {
	victim, err := r.working(ctx, inj)
	if err != nil {
		return false, err
	}
	return stall(ctx, inj, victim.process.instance.proxy), nil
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

// killBroker keeps a partition's leader down until the others have dropped it and rows are committed without it.
func (r *round) killBroker(ctx context.Context, inj injection) (bool, error) {
	if _, err := r.working(ctx, inj); err != nil {
		return false, err
	}
	addrs := r.kafka.Addrs()
	victim := int32(-1)
	err := await(ctx, "a partition's leader", func() bool {
		meta, err := metadata(ctx, addrs[0], r.topics)
		partition, known := meta.Topics[r.topics[0]].Partitions[int32(inj.choice%partitions)]
		victim = partition.Leader
		return err == nil && known && victim >= 0
	})
	if err == nil {
		err = r.kafka.Crash(int(victim))
	}
	if err != nil {
		return false, err
	}
	err = await(ctx, "the cluster to drop a dead broker", func() bool {
		meta, err := metadata(ctx, addrs[(victim+1)%brokers], r.topics)
		return err == nil && !slices.Contains(meta.Brokers.NodeIDs(), victim)
	})
	if err == nil {
		_, err = r.working(ctx, inj)
	}
	if err := errors.Join(err, r.kafka.Start(int(victim))); err != nil {
		return false, err
	}
	return true, retry(ctx, "a broker to catch up", func() error { return r.inSync(ctx, r.topics) })
}
