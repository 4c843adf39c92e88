package simnet

import (
	"net/netip"
	"slices"
	"time"
)

// The accounts are bounded, since whatever is under test chooses their keys.
const (
	maxAskedNames  = 1 << 18 // far more than any list that a world is built on
	maxProbedAddrs = 1 << 18 // twice the IPv4 range
	maxArrivals    = 1 << 16 // for each resolver; higher peaks read as this
	sustainedSpan  = 10 * time.Second
)

// Traffic is what one resolver has received.
type Traffic struct {
	Queries   int     // dropped ones included
	Dropped   int     // those above its Limit
	Peak      int     // the most in any one second
	Sustained float64 // the highest rate over any ten seconds
}

// Probes is what was sent to one address, whether or not a host is there.
type Probes struct {
	Pings       int
	Connections int // attempts to any port, those that carried a request included
	Requests    int // HTTP requests; none follows a certificate that the client rejects
}

type account struct {
	Traffic
	second, span window
}

// A window holds the times of the latest arrivals.
type window []time.Time

// add returns how many arrivals fell within span of now, this one included.
func (w *window) add(now time.Time, span time.Duration) int {
	times := *w
	for len(times) > 0 && (now.Sub(times[0]) >= span || len(times) >= maxArrivals) {
		times = times[1:]
	}
	times = append(times, now)
	*w = times
	return len(times)
}

// admit counts a query, and reports whether the resolver answers it.
func (w *World) admit(r *resolver, q question) bool {
	a := &r.account
	a.Queries++
	rate := a.second.add(q.now, time.Second)
	a.Peak = max(a.Peak, rate)
	a.Sustained = max(a.Sustained, float64(a.span.add(q.now, sustainedSpan))/sustainedSpan.Seconds())
	if _, known := w.asked[q.name]; r != w.forwarder && (known || len(w.asked) < maxAskedNames) {
		w.asked[q.name] |= r.source()
	}
	if r.Limit > 0 && rate > r.Limit {
		a.Dropped++
		return false
	}
	return true
}

func (w *World) probesTo(addr netip.Addr) *Probes {
	p := w.probes[addr]
	if p == nil {
		p = new(Probes)
		if len(w.probes) < maxProbedAddrs {
			w.probes[addr] = p
		}
	}
	return p
}

// Traffic returns the account of public resolver i.
func (w *World) Traffic(i int) Traffic {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.resolvers[i].account.Traffic
}

// ForwarderTraffic returns the account of the campus's own resolver.
func (w *World) ForwarderTraffic() Traffic {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.forwarder.account.Traffic
}

// Asked returns, in order, the names that public resolver i has received.
func (w *World) Asked(i int) []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	var names []string
	for name, by := range w.asked {
		if by&w.resolvers[i].source() != 0 {
			names = append(names, bare(name))
		}
	}
	slices.Sort(names)
	return names
}

// Probed returns the account of every address that was pinged or connected to.
func (w *World) Probed() map[netip.Addr]Probes {
	w.mu.Lock()
	defer w.mu.Unlock()
	probed := make(map[netip.Addr]Probes, len(w.probes))
	for addr, p := range w.probes {
		probed[addr] = *p
	}
	return probed
}

// ResetAccounts starts Traffic, Asked and Probed afresh.
func (w *World) ResetAccounts() {
	w.mu.Lock()
	defer w.mu.Unlock()
	clear(w.asked)
	clear(w.probes)
	for _, r := range w.resolvers {
		r.account = account{}
	}
}
