package demo

import (
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/util/zipf"
)

const (
	salesTopic = "sales"
	products   = 300_000
)

// A flaw is what is wrong with a sale.
type flaw int

const (
	flawless flaw = iota
	cutShort
	unknownProduct
	qtyInWords
)

func flawOf(id int64) flaw {
	switch id % flawPeriod {
	case 25:
		return cutShort
	case 50:
		return unknownProduct
	case 75:
		return qtyInWords
	}
	return flawless
}

type sale struct {
	id, product, qty int64
	soldAt           time.Time
	flaw             flaw
}

// sales makes the same sales, with ids from 1, whenever it is given the same opening time.
type sales struct {
	opened  time.Time
	popular *zipf.Generator
	random  *rand.Rand
	lastID  int64
}

func newSales(opened time.Time) *sales {
	return &sales{opened: opened, popular: zipf.NewScattered(products, 1, seed), random: rand.New(rand.NewPCG(seed, 1))}
}

func (g *sales) next() sale {
	g.lastID++
	s := sale{
		id:      g.lastID,
		product: g.popular.Next(),
		qty:     1 + g.random.Int64N(9),
		soldAt:  timeOf(g.opened, g.lastID),
		flaw:    flawOf(g.lastID),
	}
	switch {
	case s.flaw == unknownProduct:
		s.product += products
	case s.flaw == flawless && g.random.IntN(200) == 0:
		s.qty = 0 // cancelled at the till; the pipeline's filter drops it
	}
	return s
}

func (g *sales) fill(r *kgo.Record, buf []byte) []byte {
	s := g.next()
	r.Topic = salesTopic
	r.Partition = int32(s.id % partitions)
	r.Key = s.appendKey(buf)
	r.Value = s.appendValue(r.Key[len(r.Key):])
	return r.Value[len(r.Value):]
}

func (s sale) appendKey(b []byte) []byte { return strconv.AppendInt(b, s.id, 10) }

func (s sale) appendValue(b []byte) []byte {
	b = strconv.AppendInt(append(b, `{"id":`...), s.id, 10)
	b = strconv.AppendInt(append(b, `,"product_id":`...), s.product, 10)
	b = append(b, `,"qty":`...)
	switch s.flaw {
	case cutShort:
		return b
	case qtyInWords:
		b = append(b, `"plenty"`...)
	default:
		b = strconv.AppendInt(b, s.qty, 10)
	}
	b = s.soldAt.AppendFormat(append(b, `,"sold_at":"`...), time.RFC3339Nano)
	return append(b, `"}`...)
}
