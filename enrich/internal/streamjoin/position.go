package streamjoin

import (
	"slices"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/multijoin"
)

// A position is how far a track has been read, in offsets and in event time.
// Copies of it travel with the steps, so advances is replaced and never changed.
type position struct {
	point
	latest   eventTime // the stream time without idleness
	advances []point   // by idleness, ascending
	applied  int       // how many of those lie at or before the offset
	idle     bool

	quietFrom int64 // all messages from this offset on have been skipped
}

// startPosition returns where a track's rebuild starts.
func startPosition(t trackState) position {
	// A rebuild must end at the stream time that was reached before, even if compaction has since deleted the record
	// that set it. So that time counts as one more advance.
	atEnd := func(p point) bool { return p.Offset == t.Read.Offset }
	advances := append(slices.DeleteFunc(slices.Clone(t.Idle), atEnd), t.Read)
	p := position{point: t.Rebuild.point, latest: t.Rebuild.Latest, advances: advances, quietFrom: t.Rebuild.Offset}
	p.reach(p.Offset)
	return p
}

// reach moves to an offset, and repeats what idleness once did before it.
func (p *position) reach(offset int64) {
	p.Offset = offset
	for p.applied < len(p.advances) && p.advances[p.applied].Offset <= offset {
		p.Time = max(p.Time, p.advances[p.applied].Time)
		p.applied++
	}
}

// advance raises the stream time at the end of the log.
// It forgets the advances before the offset where a rebuild starts, and those that no record has followed.
func (p *position) advance(to eventTime, rebuildFrom int64) {
	needless := func(a point) bool { return a.Offset < rebuildFrom || a.Offset >= p.quietFrom }
	p.advances = append(slices.DeleteFunc(slices.Clone(p.advances), needless), point{Offset: p.Offset, Time: to})
	p.applied = len(p.advances)
	p.Time = to
}

// advancesFrom returns those that a rebuild from an offset must repeat.
func (p *position) advancesFrom(offset int64) []point {
	advances := p.advances
	for len(advances) > 0 && advances[0].Offset < offset {
		advances = advances[1:]
	}
	return advances
}

// watermark returns the event time before which a record of the track is late.
func (p *position) watermark(s *plan.Stream) eventTime {
	return max(p.Time-plan.EventSpan(s.Grace), multijoin.MinTime)
}

func (p *position) rebuildPoint() rebuildPoint { return rebuildPoint{point: p.point, Latest: p.latest} }
