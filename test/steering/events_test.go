package steering

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/simnet"
)

const (
	deadHostLimit = 45 * time.Second
	ownerSlack    = 10 * time.Second // beyond the TTL
	maxVictimTTL  = 30 * time.Second // so that every event is over within deadHostLimit
	// afterwards is how long the watch goes on past the last deadline.
	afterwards = 8 * time.Second
)

// An event is one change to the world, and how long the answers took to follow.
type event struct {
	name  string
	limit time.Duration
	at    time.Time
	// The last query to get a stale answer, and the last to get a fresh one.
	stale, fresh time.Duration
}

// overdue notes an answer, and reports whether it is stale past the limit.
func (e *event) overdue(a answer, stale bool) bool {
	since := a.asked.Sub(e.at)
	if stale {
		e.stale = max(e.stale, since)
	} else {
		e.fresh = max(e.fresh, since)
	}
	return stale && since > e.limit
}

func (e *event) met() bool { return e.stale <= e.limit && e.fresh > e.limit }

// A mishap is a sort of event. It befalls a host or a site.
type mishap struct {
	what string
	host func(netip.Addr)
	site func(name string)
	// atName is set if it changes the site's own record, and not its addresses.
	atName bool
	// only, if set, is the kind of site that it must befall.
	only   simnet.Kind
	events []*event
}

func mishaps(world *simnet.World) []*mishap {
	// The new home is far, so the old edges still look better. It has the same
	// families, because the lack of one is cached under a TTL of its own.
	home := func(name string) (addrs []netip.Addr) {
		for _, q := range questions(name) {
			if len(world.Owner(name, q.family).Addrs) > 0 {
				addrs = append(addrs, world.AddHost(simnet.Host{Family: q.family, RTT: 90 * time.Millisecond}))
			}
		}
		return addrs
	}
	return []*mishap{
		{what: "a site that is removed", site: world.Remove, atName: true},
		{what: "a site that moves", site: func(name string) { world.Move(name, home(name)...) }},
		{what: "a site that is drained", site: func(name string) { world.Drain(name, home(name)...) }},
		{what: "a dead edge that never answered ping", host: world.Kill, only: simnet.NoPing},
		{what: "a dead edge", host: world.Kill},
		{what: "a dead web server", host: world.StopWeb},
	}
}

// checkEvents lets all the mishaps happen at once, to names that are being steered.
func checkEvents(t *testing.T, c *client, first result, size scale) {
	all, answers := mishaps(c.world), c.sweep(first.steered)
	var watched []string
	for _, m := range all {
		for _, a := range answers {
			if len(m.events) < size.victims && !slices.Contains(watched, a.name) && m.befall(c.judge, a) {
				watched = append(watched, a.name)
			}
		}
	}

	// The victims are watched closely. All names stay in use, and are judged too.
	end := time.Now().Add(deadHostLimit + afterwards)
	var watchers sync.WaitGroup
	for pause, names := range map[time.Duration][]string{200 * time.Millisecond: watched, 2 * time.Second: c.world.Names()} {
		watchers.Go(func() {
			for ; time.Now().Before(end); time.Sleep(pause) {
				c.sweep(questions(names...))
			}
		})
	}
	watchers.Wait()

	for _, m := range all {
		m.check(t)
	}
}

// befall makes the mishap happen to the site or the first address of a steered
// answer, if that suits it.
func (m *mishap) befall(j *judge, a answer) bool {
	facts := factsOf(j.world, a.name)
	if len(a.addrs) == 0 || slices.Contains(ownersAddrs(j.world, a.question), a.addrs[0]) || m.only != 0 && facts.Kind != m.only {
		return false
	}
	ttl := facts.TTL
	if m.atName {
		ttl = facts.NameTTL
	}
	e := &event{name: a.name, limit: deadHostLimit, at: time.Now()}
	switch addr := a.addrs[0]; {
	case m.host != nil && j.broken[addr] == nil:
		j.broken[addr] = e
		m.host(addr)
	// A set that rotates all the time gives no sign of being drained. The other
	// kinds have checks of their own.
	case m.site != nil && ttl <= maxVictimTTL && facts.Kind != simnet.Rotating && !slices.Contains(namedKinds, facts.Kind):
		e.limit = ttl + ownerSlack
		j.changed[a.name] = e
		m.site(a.name)
	default:
		return false
	}
	m.events = append(m.events, e)
	return true
}

func (m *mishap) check(t *testing.T) {
	if len(m.events) == 0 {
		figure(t, false, "%s: no steered name was fit to try it on", m.what)
		return
	}
	var late []string
	for _, e := range m.events {
		if !e.met() {
			late = append(late, fmt.Sprintf("%s: last stale answer after %s, last good one after %s", e.name, e.stale, e.fresh))
		}
	}
	worst := slices.MaxFunc(m.events, func(a, b *event) int { return int((a.stale - a.limit - b.stale + b.limit) / time.Millisecond) })
	figure(t, len(late) == 0, "%s: followed within %.1f s (target %.0f s) in the worst of %d %s",
		m.what, worst.stale.Seconds(), worst.limit.Seconds(), len(m.events), some(late))
}
