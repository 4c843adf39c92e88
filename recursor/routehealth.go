package recursor

import (
	"crypto/rand"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/upstream"
)

const (
	checkRouteEvery = 5 * time.Second
	checkLoopEvery  = 30 * time.Second
	// loopType is one that nobody else asks for, so other queries pay nothing.
	loopType = dns.TypeHINFO
)

// routeHealth says whether the servers of a stub or forward zone answer.
type routeHealth struct {
	down    atomic.Bool
	cause   atomic.Pointer[string]
	checked throttle
}

// routeAsked follows the health of a route. One name may fail for reasons of its own,
// so a question for the zone's SOA decides.
func (r *Recursor) routeAsked(z *route, answered bool) {
	if !answered {
		r.checkRoute(z)
	} else if z.down.Load() && z.down.Swap(false) {
		r.cfg.Warn(fmt.Sprintf("The servers of %s answer again", z))
	}
}

func (r *Recursor) checkRoute(z *route) {
	if !z.checked.due(r.cfg.Now(), checkRouteEvery) {
		return
	}
	go func() {
		defer r.contain()
		t := r.newTask(newBudget())
		if _, fault := t.ask(z.top, cache.Key{Name: z.Name, Type: dns.TypeSOA}, true, nil); fault != nil && t.fair() {
			z.cause.Store(&fault.reason)
			if !z.down.Swap(true) {
				r.cfg.Warn(z.outage())
			}
		}
	}()
}

func (z *route) outage() string {
	if z.iterates() {
		return fmt.Sprintf("The names of %s are resolved from the root for now: %s.", z, *z.cause.Load())
	}
	return fmt.Sprintf("The names of %s fail: %s.", z, *z.cause.Load())
}

func (r *Recursor) routeProblem(z *route) (state campus.State, problem string) {
	state = campus.OK
	if z.down.Load() {
		r.checkRoute(z) // or an idle recursor would never learn better
		state, problem = campus.Degraded, z.outage()
	}
	working := 0
	for _, s := range z.servers {
		if s.loops.Load() {
			r.checkLoop(z, s)
			state, problem = campus.Degraded, s.loop(z)
		} else if !z.down.Load() {
			working++
		}
	}
	if problem != "" && working == 0 && !z.iterates() {
		state = campus.Failing
	}
	return state, problem
}

// loopCheck says whether a server sends our queries back to us. Such a query joins the
// resolution that it came from, so a loop shows only as a server that is late.
type loopCheck struct {
	loops  atomic.Bool
	probed throttle
}

// checkLoop asks a server for a name that only we know.
func (r *Recursor) checkLoop(z *route, s *configured) {
	addrs := s.addrs()
	if !z.forwards() || len(addrs) == 0 || !s.probed.due(r.cfg.Now(), checkLoopEvery) {
		return
	}
	name := strings.ToLower(rand.Text()) + "." + strings.TrimPrefix(z.Name, ".")
	var cameBack atomic.Bool
	r.loopProbes.Store(name, func() {
		cameBack.Store(true)
		if !s.loops.Swap(true) {
			r.cfg.Warn(s.loop(z))
		}
	})
	go func() {
		defer r.loopProbes.Delete(name)
		results := make(chan *upstream.Result, 1)
		q := upstream.Query{Zone: z.Name, Name: name, Type: loopType, Addr: addrs[0], Inside: z.Private(), Via: &s.Server, Recurse: true}
		if r.pool.Send(r.life, q, false, results) == nil {
			<-results
			s.loops.Store(cameBack.Load())
		}
	}()
}

// isLoopProbe reports whether a client's query is one of ours, come back.
func (r *Recursor) isLoopProbe(query *dns.Msg) bool {
	if len(query.Question) != 1 || query.Question[0].Qtype != loopType {
		return false
	}
	cameBack, ours := r.loopProbes.Load(dns.CanonicalName(query.Question[0].Name))
	if ours {
		cameBack.(func())()
	}
	return ours
}

func (s *configured) loop(z *route) string {
	return fmt.Sprintf("There is a forwarding loop: %s sends the queries for the zone %q back to this server, so it is not asked.", s.Server, z.Name)
}
