package multijoin

// rerouteEvery is after how many arrivals MINER looks at its statistics again.
const rerouteEvery = 1024

// reroute gives each input its probe order. The conditions make a tree of the inputs; from those reached so far, the
// route always takes the end that has had the fewest matches for a probe, since an empty probe saves all later ones.
func (op *operator) reroute() {
	selectivity := func(e *end) float64 { return e.matches / (e.probes + 1) }
	for i, in := range op.inputs {
		route := make([]*end, 0, len(op.inputs)-1)
		reached := uint64(1) << i
		isReached := func(e *end) bool { return reached>>e.input&1 == 1 }
		for len(route) < cap(route) {
			var best *end
			for _, e := range op.ends {
				leadsOn := isReached(e.far) && !isReached(e)
				if leadsOn && (best == nil || selectivity(e) < selectivity(best)) {
					best = e
				}
			}
			route = append(route, best)
			reached |= 1 << best.input
		}
		in.route = route // a new slice: a merge that has paused keeps the old one
	}
	for _, e := range op.ends {
		e.probes /= 2
		e.matches /= 2
	}
}
