package recursor

import (
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/replay"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

// receipt lists the cached links of a reply, so that the fast lane can give it
// again for as long as the cache would.
type receipt struct {
	r     *Recursor
	links []cachedLink
	room  [2]cachedLink // for the usual chain, beside the rest
	// spoilt is set by a link that was not in the cache. A name that is asked
	// only once thus costs the lane nothing.
	spoilt bool
	// touched is the second in which the cache last heard that the links are in use.
	touched atomic.Int64
	shape   replay.Shape
}

type cachedLink struct {
	*link
	key cache.Key
}

// note adds a link that has just been appended to the reply. A nil receipt notes nothing.
func (rc *receipt) note(key cache.Key, out outcome, reply *dns.Msg) {
	if rc == nil || rc.spoilt {
		return
	}
	rc.spoilt = !out.cached
	if rc.spoilt {
		return
	}
	rc.shape.Held += out.link.Size()
	if rc.links == nil {
		rc.links = rc.room[:0]
	}
	rc.links = append(rc.links, cachedLink{out.link, key})
	rc.shape.Spans = append(rc.shape.Spans, replay.Span{Answers: len(reply.Answer), Authorities: len(reply.Ns)})
	if out.link.kind == scrub.Answer && (key.Type == dns.TypeA || key.Type == dns.TypeAAAA) {
		rc.shape.Rotating, rc.shape.Turn = len(reply.Answer), int(reply.Id) // every address in it
	}
}

func (rc *receipt) Warm() (sink byte) {
	for _, l := range rc.links {
		sink += byte(l.ttl)
	}
	return sink
}

func (rc *receipt) Holds(hit *replay.Hit) bool {
	for _, l := range rc.links {
		if !l.fresh(hit.Now) || l.dropped.Load() {
			return false
		}
	}
	return true
}

func (rc *receipt) Count(hit *replay.Hit) {
	hit.Turn = int(hit.ID)
	// The cache keeps what is asked often. Telling it every few seconds is enough for that.
	const touchEvery = 8
	second := hit.Now.Unix()
	touch := second-rc.touched.Load() >= touchEvery
	if touch {
		rc.touched.Store(second)
	}
	for i, l := range rc.links {
		rc.r.cfg.Observe(cacheHit)
		hit.TTLs[i] = l.at(hit.Now).ttl
		if touch {
			rc.r.store.link(l.key, hit.Now)
		}
		if l.claimPrefetch(hit.Now) {
			rc.r.prefetch(l.key)
		}
	}
}
