package group

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/joingroup"
	"github.com/segmentio/kafka-go/protocol/syncgroup"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

const (
	heartbeatInterval = 500 * time.Millisecond
	protocolType      = "consumer"
	newestHeartbeat   = 4
	newestLeave       = 5
)

// participate is the goroutine that joins and sends heartbeats. After a failure
// it tries to go on in the same generation, which spares the others a rebalance.
func (g *Group) participate(ctx context.Context) {
	var confirms []chan struct{} // calls of Confirm from before the latest request
	joined := false
	failures := 0
	for ctx.Err() == nil {
		g.mu.Lock()
		if g.confirmed != nil {
			confirms = append(confirms, g.confirmed)
			g.confirmed = nil
		}
		if g.successor != "" {
			g.member.coordinator = g.successor
			g.successor = ""
		}
		joined = joined && !g.outdated
		g.mu.Unlock()
		g.joined.Store(joined)

		err := g.findCoordinator(ctx)
		if err == nil && joined {
			err = g.heartbeat(ctx)
		} else if err == nil {
			err = g.handOverAndJoin(ctx)
		}

		switch {
		case err == nil:
			joined = true
			g.joined.Store(true)
			failures = 0
			g.outage.Over()
			for _, confirmed := range confirms {
				close(confirmed)
			}
			confirms = nil
			select {
			case <-ctx.Done():
			case <-g.woken:
			case <-time.After(min(heartbeatInterval, g.config.SessionTimeout/3)):
			}
		case errors.Is(err, kafkago.UnknownMemberId):
			g.update(func(m *membership) { m.id = "" })
			joined = false
		case mustRejoin(err):
			joined = false
		case ctx.Err() == nil:
			g.outage.Failed(err)
			g.update(func(m *membership) { m.coordinator = "" })
			_ = backoff.Wait(ctx, failures) // the loop ends with ctx
			failures++
		}
	}
}

// mustRejoin reports whether err is the coordinator's ordinary way to ask for another join.
func mustRejoin(err error) bool {
	return errors.Is(err, kafkago.RebalanceInProgress) ||
		errors.Is(err, kafkago.IllegalGeneration) ||
		errors.Is(err, kafkago.MemberIDRequired)
}

// findCoordinator looks the coordinator up, unless it is known.
func (g *Group) findCoordinator(ctx context.Context) error {
	if g.membership().coordinator != "" {
		return nil
	}
	coordinator, err := g.client.Coordinator(ctx, g.config.Name)
	if err != nil {
		return err
	}
	g.update(func(m *membership) { m.coordinator = coordinator })
	return nil
}

// join enters the next generation and delivers its assignment.
func (g *Group) join(ctx context.Context) error {
	g.lead(nil)
	m := g.membership()
	coordinator := g.client.Broker(m.coordinator)
	timeout := g.config.SessionTimeout
	joined, err := conn.Call[*joingroup.Response](ctx, coordinator, g.rebalanceTimeout(), &joingroup.Request{
		GroupID:            g.config.Name,
		MemberID:           m.id,
		SessionTimeoutMS:   int32(timeout.Milliseconds()),
		RebalanceTimeoutMS: int32(g.rebalanceTimeout().Milliseconds()),
		ProtocolType:       protocolType,
		Protocols:          []joingroup.RequestProtocol{g.subscription()},
	})
	if err != nil {
		return err
	}
	if joined.MemberID != "" {
		g.update(func(m *membership) { m.id = joined.MemberID })
	}
	err = conn.CodeError(joined.ErrorCode)
	if errors.Is(err, kafkago.InvalidSessionTimeout) {
		return fmt.Errorf("a session timeout of %v is outside the broker's "+
			"group.min.session.timeout.ms and group.max.session.timeout.ms", timeout)
	}
	if err != nil {
		return err
	}
	return g.sync(ctx, coordinator, joined)
}

// sync is the second half of a join: the leader sends all assignments, and every member receives its own.
func (g *Group) sync(ctx context.Context, coordinator *conn.Broker, joined *joingroup.Response) (err error) {
	request := &syncgroup.Request{
		GroupID:      g.config.Name,
		GenerationID: joined.GenerationID,
		MemberID:     joined.MemberID,
		ProtocolType: protocolType,
		ProtocolName: joined.ProtocolName,
	}
	if joined.LeaderID == joined.MemberID {
		if request.Assignments, err = g.assign(ctx, joined.Members); err != nil {
			return err
		}
	}
	synced, err := conn.Call[*syncgroup.Response](ctx, coordinator, g.config.SessionTimeout, request)
	if err != nil {
		return err
	}
	if err := conn.CodeError(synced.ErrorCode); err != nil {
		return err
	}
	partitions, err := parseAssignment(synced.Assignments)
	if err != nil {
		return err
	}

	g.update(func(m *membership) {
		m.generation = joined.GenerationID
		m.partitions = partitions
	})
	select {
	case <-g.assignments: // superseded
	default:
	}
	g.assignments <- slices.Clone(partitions)
	return nil
}

func (g *Group) heartbeat(ctx context.Context) error {
	// Give up on a silent coordinator while there is time to find its successor.
	ctx, cancel := context.WithTimeoutCause(ctx, g.config.SessionTimeout/2, conn.ErrTimeout)
	defer cancel()
	m := g.membership()
	request := &kmsg.HeartbeatRequest{Group: g.config.Name, Generation: m.generation, MemberID: m.id}
	reply, err := g.client.Broker(m.coordinator).Send(ctx, conn.Request{Message: request, Newest: newestHeartbeat})
	if err != nil {
		return err
	}
	return conn.CodeError(reply.(*kmsg.HeartbeatResponse).ErrorCode)
}

func (g *Group) leave(ctx context.Context) error {
	if g.membership().id == "" {
		return nil
	}
	if err := g.findCoordinator(ctx); err != nil {
		return err
	}
	m := g.membership()
	request := &kmsg.LeaveGroupRequest{
		Group:    g.config.Name,
		MemberID: m.id, // before version 3
		Members:  []kmsg.LeaveGroupRequestMember{{MemberID: m.id}},
	}
	reply, err := g.client.Broker(m.coordinator).Send(ctx, conn.Request{Message: request, Newest: newestLeave})
	if err != nil {
		return err
	}
	return conn.CodeError(reply.(*kmsg.LeaveGroupResponse).ErrorCode)
}
