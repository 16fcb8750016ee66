//go:build linux

package main

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"
)

// A lane is a part of the system. Its faults come one after another, and overlap with those of the other lanes.
type lane int

const (
	processLane lane = iota
	postgresLane
	kafkaLane
	lanes
)

// A kind is a way to fail. inject causes the failure, lifts it again, and reports whether it was seen to fire.
type kind struct {
	name       string
	lane       lane
	weight     int                  // among the faults that are drawn at random
	everyRound bool                 // it occurs in every round that it fits, and not just in one
	needs      func(*workload) bool // nil if it fits all
	inject     func(*round, context.Context, injection) (fired bool, err error)
}

// The weights give the lanes about equal times.
var kinds = []*kind{
	{name: "SIGKILL", lane: processLane, weight: 10, everyRound: true, inject: (*round).kill},
	{
		name: "SIGSTOP past the session timeout",
		lane: processLane, weight: 5, everyRound: true, inject: (*round).freeze,
	},
	{name: "rolling restart", lane: processLane, weight: 5, inject: (*round).rollingRestart},
	{
		name: "lost spill files",
		lane: processLane, weight: 6, everyRound: true, needs: (*workload).joins, inject: (*round).loseSpill,
	},
	{
		name: "full spill folder",
		lane: processLane, weight: 6, everyRound: true, needs: (*workload).joins, inject: (*round).fillSpill,
	},
	{name: "PostgreSQL crash", lane: postgresLane, weight: 6, inject: (*round).crashPostgres},
	{name: "read-only warehouse", lane: postgresLane, weight: 6, inject: (*round).turnReadOnly},
	{name: "lost reply to COMMIT", lane: postgresLane, weight: 10, everyRound: true, inject: (*round).loseCommitReply},
	{name: "cut connections to PostgreSQL", lane: postgresLane, weight: 8, inject: (*round).cutPostgres},
	{name: "stalled connections to PostgreSQL", lane: postgresLane, weight: 6, inject: (*round).stallPostgres},
	{name: "a standby promoted after a crash", lane: postgresLane, weight: 2, inject: (*round).failOver},
	{
		// Lookups that stay on the old primary show only where master rows keep coming.
		name: "a standby promoted beside its old primary",
		lane: postgresLane, weight: 4, needs: func(w *workload) bool { return w.waits }, inject: (*round).switchOver,
	},
	{name: "a broker's death", lane: kafkaLane, weight: 3, inject: (*round).killBroker},
	{name: "the controller's death", lane: kafkaLane, weight: 2, inject: (*round).killController},
	{name: "cut connections to Kafka", lane: kafkaLane, weight: 8, inject: (*round).cutKafka},
	{name: "stalled connections to Kafka", lane: kafkaLane, weight: 5, inject: (*round).stallKafka},
	{name: "a broker isolated from its controller", lane: kafkaLane, weight: 2, inject: (*round).isolateBroker},
	{name: "a leaderless partition", lane: kafkaLane, weight: 1, inject: (*round).removeLeader},
	{name: "a fetch quota", lane: kafkaLane, weight: 2, inject: (*round).limitFetches},
	{
		name: "a produce quota",
		lane: kafkaLane, weight: 6, needs: func(w *workload) bool { return w.toTopic }, inject: (*round).limitProduces,
	},
}

func (k *kind) fits(w *workload) bool { return k.needs == nil || k.needs(w) }

// An injection is one fault of a schedule.
type injection struct {
	*kind
	pause  time.Duration // before it
	hold   time.Duration // for a fault that lasts
	choice int           // of the victim
}

// schedule returns the injections of each round: every kind that fits at least once,
// and then more at random until there are enough. Some kind must fit some round.
func schedule(rng *rand.Rand, kinds []*kind, rounds []*workload, faults int) [][]injection {
	injections := make([][]injection, len(rounds))
	add := func(round int, k *kind) {
		injections[round] = append(injections[round], injection{
			kind: k, choice: rng.IntN(1 << 20),
			pause: time.Duration(rng.Int64N(int64(time.Second))),
			hold:  time.Duration(rng.Int64N(int64(sessionTimeout))) + sessionTimeout/2,
		})
		faults--
	}
	var lots []*kind              // each kind as often as its weight
	next := rng.IntN(len(rounds)) // the rounds get faults in turn
	for _, k := range kinds {
		for range k.weight {
			lots = append(lots, k)
		}
		if !k.everyRound {
			for range rounds {
				next++
				if k.fits(rounds[next%len(rounds)]) {
					add(next%len(rounds), k)
					break
				}
			}
			continue
		}
		for round, w := range rounds {
			if k.fits(w) {
				add(round, k)
			}
		}
	}
	for faults > 0 {
		next++
		round := next % len(rounds)
		fitting := slices.DeleteFunc(slices.Clone(lots), func(k *kind) bool { return !k.fits(rounds[round]) })
		if len(fitting) > 0 {
			add(round, fitting[rng.IntN(len(fitting))])
		}
	}
	for _, round := range injections {
		rng.Shuffle(len(round), func(i, j int) { round[i], round[j] = round[j], round[i] })
	}
	return injections
}
