package fetch

import (
	"time"
)

// A broker answers a fetch that would exceed a quota with no records and a throttle time. It judges by the size of the
// reply that it would have sent, so a large fetch never passes while small ones, of this instance or of others, use
// any of the quota. Requests to such a broker are therefore halved until they pass, and then grow again slowly.

const minAllowance = 4 << 10

// A quota is what is known of a broker that has throttled fetches.
type quota struct {
	until     time.Time // the end of the latest throttle time
	allowance int       // the bytes to ask for in one request
}

// noteQuota learns from a reply. The caller holds mu.
func (r *Reader) noteQuota(q *request) {
	known, limited := r.quotas[q.broker]
	switch {
	case q.throttle > 0:
		known.until = time.Now().Add(q.throttle)
		if !limited {
			known.allowance = maxRequestBytes
		}
		if q.received == 0 && q.kind == backlog {
			known.allowance = max(min(known.allowance, q.asked())/2, minAllowance)
		}
	case limited && q.received > 0:
		known.allowance += min(q.received, known.allowance) / 8
	default:
		return
	}
	r.quotas[q.broker] = known
	if known.allowance > maxRequestBytes {
		delete(r.quotas, q.broker)
	}
}

// asked returns the most bytes that the request's parts ask for.
func (q *request) asked() (bytes int) {
	for _, p := range q.parts {
		bytes += p.maxBytes
	}
	return bytes
}

// fitQuota shrinks a request to its broker's allowance. The first batch comes whole in any case. The caller holds mu.
func (r *Reader) fitQuota(q *request) {
	known, limited := r.quotas[q.broker]
	if !limited {
		return
	}
	for _, p := range q.parts {
		p.maxBytes = min(p.maxBytes, max(known.allowance/len(q.parts), 1))
	}
}
