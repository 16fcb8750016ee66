package multijoin

import "math"

// DINER's regions judge tuples by their past. When values drift, the end that they drift towards has had no results
// yet, so the regions flush just the tuples that would give the most. Drift shows in the ages of the tuples that
// are matched: steady values match old and young alike. While the young are matched more, the oldest go instead.

// A drift has the ages of the members of recent results, each as a multiple of the mean age of its input's tuples.
type drift struct {
	members float64 // how many
	ages    float64 // their sum, which without drift is about the same
}

func (d *drift) note(in *bandInput, arrival, now stamp) {
	allAges := now*stamp(in.tuples) - in.arrivalSum // both terms may wrap round
	d.members++
	d.ages += float64(now-arrival) * float64(in.tuples) / float64(max(1, allAges))
}

func (d *drift) decay() {
	d.members *= decayPerFlush
	d.ages *= decayPerFlush
}

// detected reports whether the members are younger than the rest, by a twentieth and by more than chance explains.
func (d drift) detected() bool { return d.members-d.ages > max(d.members/20, 2*math.Sqrt(d.members)) }

func bandVictims(s *bandStore, bytes int) (input int, victims []*node) {
	if s.drift.detected() {
		return oldestVictims(s, bytes)
	}
	return dinerVictims(s, bytes)
}

// oldestVictims returns the oldest tuples, of about so many bytes, of the input that has the oldest of all.
func oldestVictims(s *bandStore, bytes int) (input int, victims []*node) {
	var oldest *node
	for i := range s.inputs {
		s.expire(i, 2*MinTime) // drops only what has been flushed
		nodes := s.inputs[i].arrivals
		if len(nodes) > 0 && (oldest == nil || nodes[0].arrival < oldest.arrival) {
			input = i
			oldest = nodes[0]
		}
	}
	for _, n := range s.inputs[input].arrivals {
		if removed(n) {
			continue
		}
		victims = append(victims, n)
		bytes -= s.bytesOf(input, n)
		if bytes <= 0 {
			break
		}
	}
	return input, victims
}
