package recursor

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

// touchEvery is how often, in seconds, the cache hears that the links of a leased
// reply are in use. It keeps what is asked often, and this is enough for that.
const touchEvery = 8

// usedLinks gathers the lease of a reply, which holds for as long as the cache would
// give the same links and has no need to fetch one of them again.
type usedLinks struct {
	r     *Recursor
	keys  []cache.Key
	lease *pipeline.Lease
	// uncached is set by a link that was not in the cache. A name that is asked
	// only once thus costs the fast lane nothing.
	uncached bool
	touched  atomic.Int64
}

// note adds a link that has just been appended to the reply. On nil it does nothing.
func (u *usedLinks) note(key cache.Key, out outcome, reply *dns.Msg) {
	if u == nil {
		return
	}
	u.uncached = u.uncached || !out.cached
	if u.uncached {
		return
	}
	if u.lease == nil {
		u.lease = new(pipeline.Lease)
	}
	u.keys = append(u.keys, key)
	u.lease.Narrow(pipeline.Lease{Until: out.link.due(), Terms: []pipeline.Term{{Of: &out.link.dropped}}, Held: out.link.Size()})
	if edition := out.link.edition; edition != nil {
		u.lease.Terms = append(u.lease.Terms, pipeline.Term{Of: edition})
	}
	countdown := out.link.countdown()
	countdown.Answers, countdown.Authorities = len(reply.Answer), len(reply.Ns)
	u.lease.TTLs = append(u.lease.TTLs, countdown)
	if out.link.kind == scrub.Answer && (key.Type == dns.TypeA || key.Type == dns.TypeAAAA) {
		u.lease.Rotation = pipeline.Rotation{Addrs: len(reply.Answer), Turn: uint64(reply.Id)} // every address in it
	}
}

// forgo leaves a reply that is more than its links without a lease. On nil it does nothing.
func (u *usedLinks) forgo() {
	if u != nil {
		u.uncached = true
	}
}

// grant returns nil for a reply that may not be given again.
func (u *usedLinks) grant() *pipeline.Lease {
	lease := u.lease
	if u.uncached || lease == nil {
		return nil
	}
	u.lease, lease.Repeats = nil, append(lease.Repeats, u.repeat)
	return lease
}

func (u *usedLinks) repeat(_ netip.Addr, at time.Time, n uint32) bool {
	touch := at.Unix()-u.touched.Load() >= touchEvery
	if touch {
		u.touched.Store(at.Unix())
	}
	for i := range u.keys {
		for range n {
			u.r.cfg.Observe(cacheHit)
		}
		if touch {
			u.r.store.link(u.keys[i], at)
		}
	}
	return true
}
