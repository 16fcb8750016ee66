package demo

import (
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/util/zipf"
)

const (
	ordersTopic, paymentsTopic, parcelsTopic = "orders", "payments", "parcels"

	customers       = 50_000
	orderedProducts = 1000
)

// An event is an order, a payment or a parcel.
type event struct {
	topic    string
	order    int64
	at       time.Time
	customer int64  // of an order
	cents    int64  // of a payment
	carrier  string // of a parcel
	reason   string // why a payment never reaches the join, if it does not
}

// events makes the same events whenever it is given the same opening time.
//
// Each step has a new order, the payment of an earlier one and the parcel of a still earlier one. An order's pace,
// which is its id modulo paces, decides how many steps later those two come. That delay is a multiple of paces, so
// a step has the pace of the orders that are due in it, and can work their ids out: no order need be remembered.
// The delay grows with the cube of the pace, so most come soon, and the slowest just miss their windows.
type events struct {
	opened     time.Time
	popular    *zipf.Generator
	random     *rand.Rand
	step, made int64
	due        []event // the rest of this step
}

const paces = 64

func newEvents(opened time.Time) *events {
	return &events{opened: opened, popular: zipf.NewScattered(customers, 1, seed), random: rand.New(rand.NewPCG(seed, 3))}
}

func (g *events) next() event {
	if len(g.due) == 0 {
		g.nextStep()
	}
	e := g.due[0]
	g.due = g.due[:copy(g.due, g.due[1:])]
	g.made++
	e.at = timeOf(g.opened, g.made)
	if e.reason == "late" {
		e.at = e.at.Add(-time.Minute)
	} else if e.topic == paymentsTopic { // out of order, but within the grace
		e.at = e.at.Add(-time.Duration(g.random.Int64N(500)) * time.Millisecond)
	}
	return e
}

func (g *events) nextStep() {
	g.step++
	order := event{topic: ordersTopic, order: g.step, customer: g.popular.Next()}
	if g.step%flawPeriod == 64 { // an unknown customer
		order.customer += customers
	}
	g.due = append(g.due, order)

	pace := g.step % paces
	if id := g.step - paces*(pace*pace*pace/215); id > 0 && id%23 != 0 { // some are never paid
		payment := event{topic: paymentsTopic, order: id, cents: 199 + g.random.Int64N(20_000)}
		switch id % flawPeriod {
		case 128:
			payment.reason = "malformed"
		case 192:
			payment.reason = "late"
		}
		g.due = append(g.due, payment)
		if id%37 == 0 { // and some in two parts
			g.due = append(g.due, event{topic: paymentsTopic, order: id, cents: 500})
		}
	}
	if id := g.step - paces*(pace*pace*pace/65); id > 0 && id%23 != 0 && id%11 != 0 { // some paid ones never ship
		carrier := [...]string{"Road", "Rail", "Air"}[g.random.IntN(3)]
		g.due = append(g.due, event{topic: parcelsTopic, order: id, carrier: carrier})
	}
}

func (g *events) fill(r *kgo.Record, buf []byte) []byte {
	e := g.next()
	r.Topic = e.topic
	r.Partition = int32(e.order % partitions)
	r.Key = e.appendKey(buf)
	r.Value = e.appendValue(r.Key[len(r.Key):])
	return r.Value[len(r.Value):]
}

func (e event) appendKey(b []byte) []byte { return strconv.AppendInt(b, e.order, 10) }

func (e event) appendValue(b []byte) []byte {
	switch e.topic {
	case ordersTopic:
		b = e.appendKey(append(b, `{"id":`...))
		b = strconv.AppendInt(append(b, `,"customer_id":`...), e.customer, 10)
		b = append(e.appendLines(b), `,"ordered_at":"`...)
	case paymentsTopic:
		b = append(e.appendKey(append(b, `{"order_id":`...)), `,"amount":`...)
		if e.reason == "malformed" {
			return b
		}
		b = append(strconv.AppendInt(b, e.cents/100, 10), '.', '0'+byte(e.cents/10%10), '0'+byte(e.cents%10))
		b = append(b, `,"paid_at":"`...)
	default:
		b = e.appendKey(append(b, `{"order_id":`...))
		b = append(append(append(b, `,"carrier":"`...), e.carrier...), `","shipped_at":"`...)
	}
	return append(e.at.AppendFormat(b, time.RFC3339Nano), `"}`...)
}

// appendLines appends the one to three lines of an order. They follow from its id, as in the SQL of wantLines.
func (e event) appendLines(b []byte) []byte {
	b = append(b, `,"lines":[`...)
	id := max(e.order, 0) // those of closeWindows are negative
	for position := range 1 + id%3 {
		b = strconv.AppendInt(append(b, `{"product_id":`...), 1+(id*7+position*13)%orderedProducts, 10)
		b = append(strconv.AppendInt(append(b, `,"qty":`...), 1+position, 10), `},`...)
	}
	b[len(b)-1] = ']'
	return b
}

// closeWindows puts a record into every partition, so much later that it joins nothing and closes all earlier windows.
func closeWindows(at time.Time) (records []*kgo.Record) {
	for i, topic := range []string{ordersTopic, paymentsTopic, parcelsTopic} {
		for partition := range int32(partitions) {
			e := event{topic: topic, order: int64(-1 - i), at: at.Add(time.Minute)}
			records = append(records, &kgo.Record{Topic: topic, Partition: partition, Value: e.appendValue(nil)})
		}
	}
	return records
}
