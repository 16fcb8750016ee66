//go:build linux

package main

import (
	"context"
	"errors"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	// clientID is enrichd's default. The suite's own clients have another, and so no quota.
	clientID = "enrichd"

	// In bytes a second, on each broker:
	highestQuota = 32 << 10
	lowestQuota  = 1 << 10
)

func (r *round) limitFetches(ctx context.Context, inj injection) (bool, error) {
	return r.limit(ctx, inj, "consumer_byte_rate", kmsg.Fetch)
}

func (r *round) limitProduces(ctx context.Context, inj injection) (bool, error) {
	return r.limit(ctx, inj, "producer_byte_rate", kmsg.Produce)
}

// limit halves a quota until a broker throttles enrichd, and keeps it for longer than a session lasts.
// A fixed quota would be above the load of one workload, or cost another minutes of throttling for a single request.
func (r *round) limit(ctx context.Context, inj injection, quota string, requests kmsg.Key) (bool, error) {
	// A backlog would exceed a quota that the steady load does not.
	if err := r.awaitNewRecords(ctx, "before a quota"); err != nil {
		return false, err
	}
	before := r.throttled.count(requests)
	throttled := func() bool { return r.throttled.count(requests) > before }
	for rate := highestQuota; rate >= lowestQuota && !throttled(); rate /= 2 {
		if err := r.setQuota(ctx, quota, rate); err != nil {
			return false, err
		}
		r.log.Info("set a quota", quota, rate)
		within(ctx, time.Second, throttled)
	}
	var err error
	if throttled() {
		sleep(ctx, sessionTimeout+inj.hold)
		err = r.awaitNewRecords(ctx, "under a quota")
		r.log.Info("lifting a quota", "throttled_replies", r.throttled.count(requests)-before)
	}
	return throttled(), errors.Join(err, r.setQuota(ctx, quota, 0))
}

// setQuota removes the quota if rate is 0.
func (s *servers) setQuota(ctx context.Context, quota string, rate int) error {
	return retry(ctx, "a quota", func() error { return s.kafka.SetQuota(ctx, clientID, quota, float64(rate)) })
}
