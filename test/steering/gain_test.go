package steering

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/subnet"
)

const (
	maxExcess = 0.10 // over the best working address that any source returned

	// An answer is steered only to beat the owner's by both of these.
	leastGain      = 2 * time.Millisecond
	leastGainShare = 0.10

	// quorum is how many of the 17 resolvers must have been asked for a name
	// before the best address returned can stand for the best to be had.
	quorum = 14
)

// means sums the RTTs of a group of answers.
type means struct {
	names             map[string]bool
	answers           int
	owner, ours, best time.Duration
}

func (m *means) add(name string, owner, ours, best time.Duration) {
	if m.names == nil {
		m.names = map[string]bool{}
	}
	m.names[name] = true
	m.answers++
	m.owner, m.ours, m.best = m.owner+owner, m.ours+ours, m.best+best
}

func (m *means) excess() float64 { return float64(m.ours)/float64(m.best) - 1 }

func (m *means) met() bool { return m.answers > 0 && m.excess() <= maxExcess }

func (m *means) String() string {
	ms := func(sum time.Duration) float64 { return 1000 * sum.Seconds() / float64(m.answers) }
	return fmt.Sprintf("%.2f ms, %.1f%% over the best address's %.2f ms (target %.0f%%); the owners' answers give %.2f ms",
		ms(m.ours), 100*m.excess(), ms(m.best), 100*maxExcess, ms(m.owner))
}

// A result is one sweep over all names, beside the truth.
type result struct {
	took     time.Duration
	names    int
	allowed  means // names that no rule makes the program leave alone
	gainful  means // those of them that have an address nearer than the owner's
	excepted map[string]bool
	thin     []string // asked of too few resolvers
	steered  []question
	clear    map[simnet.Kind]int // answers that had much to gain
	missed   map[simnet.Kind][]miss
}

// A miss is an answer that had much to gain, and was not steered.
type miss struct {
	question
	ours, permitted time.Duration
}

// awaitFirstCycle sweeps until the program has asked about all its names and
// the answers have stopped improving.
func awaitFirstCycle(t *testing.T, c *client, size scale) result {
	const calm = 5 * time.Second
	start, all := time.Now(), questions(c.world.Names()...)
	changed, last := start, result{}
	for {
		r := assess(c.world, c.sweep(all))
		if len(r.excepted) != len(last.excepted) || len(r.steered) > len(last.steered) {
			changed = time.Now()
		}
		last, r.took = r, changed.Sub(start)
		if time.Since(start) >= size.leastWait && time.Since(changed) >= calm && r.met(size) {
			return r
		}
		if time.Since(start) > size.patience {
			t.Logf("the targets were not met within %s", size.patience)
			return r
		}
		time.Sleep(time.Second)
	}
}

func assess(world *simnet.World, answers []answer) result {
	r := result{names: len(world.Names()), excepted: map[string]bool{}, clear: map[simnet.Kind]int{}, missed: map[simnet.Kind][]miss{}}
	askedOf := map[string]int{}
	for i := range world.Resolvers() {
		for _, name := range world.Asked(i) {
			askedOf[name]++
		}
	}
	for _, a := range answers {
		facts, owner := factsOf(world, a.name), world.MeanRTT(world.Owner(a.name, a.family).Addrs)
		if mustStayWhole(facts) || len(a.addrs) == 0 {
			continue
		}
		// The built-in except list shows only in what is never sent out.
		if askedOf[a.name] == 0 {
			r.excepted[a.name] = true
			continue
		}
		if askedOf[a.name] < quorum {
			r.thin = append(r.thin, a.name)
		}
		// Clients connect to the first address.
		ours, best, permitted := world.RTT(a.addrs[0]), bestRTT(world, a.question, nil), bestRTT(world, a.question, &facts)
		r.allowed.add(a.name, owner, ours, best)
		if owner-permitted < leastGain || float64(owner-permitted) < leastGainShare*float64(owner) {
			continue
		}
		r.gainful.add(a.name, owner, ours, best)
		foreign := a.foreign(world)
		if foreign {
			r.steered = append(r.steered, a.question)
		}
		// Near the margin, jitter may rightly decide either way.
		if owner-permitted >= 3*leastGain && float64(owner-permitted) >= 3*leastGainShare*float64(owner) {
			r.clear[facts.Kind]++
			if !foreign {
				r.missed[facts.Kind] = append(r.missed[facts.Kind], miss{a.question, ours, permitted})
			}
		}
	}
	return r
}

// bestRTT returns the least RTT among the working addresses that any source has
// returned. Given the site's facts, it leaves out those that a rule bars or
// ranks down.
func bestRTT(world *simnet.World, q question, facts *simnet.Facts) time.Duration {
	best, target := time.Hour, world.Owner(q.name, q.family).Target
	for _, seen := range world.Returned(q.name, q.family) {
		host, _ := world.Host(seen.Addr)
		barred := facts != nil && !seen.Owner && (host.Loss > 0 ||
			facts.ChainSigned && seen.Target != target || facts.Signed && hasLossyNeighbour(world, q, seen.Addr))
		if world.Serves(seen.Addr, q.name) && !barred {
			best = min(best, host.RTT)
		}
	}
	return best
}

// hasLossyNeighbour reports whether an address may stand in one set with a lossy one.
func hasLossyNeighbour(world *simnet.World, q question, addr netip.Addr) bool {
	return slices.ContainsFunc(world.Returned(q.name, q.family), func(other simnet.Sighting) bool {
		host, _ := world.Host(other.Addr)
		return host.Loss > 0 && subnet.Of(other.Addr) == subnet.Of(addr)
	})
}

var namedKinds = []simnet.Kind{simnet.NoPing, simnet.Mirror, simnet.Uncertified, simnet.Signed, simnet.ECH}

func (r *result) fewExcepted(size scale) bool {
	return float64(len(r.excepted)) <= size.excepted*float64(len(r.excepted)+len(r.allowed.names))
}

func (r *result) allSteered(kind simnet.Kind) bool {
	return r.clear[kind] > 0 && len(r.missed[kind]) == 0
}

func (r *result) met(size scale) bool {
	return r.allowed.met() && r.gainful.met() && r.fewExcepted(size) && len(r.thin) == 0 &&
		!slices.ContainsFunc(namedKinds, func(kind simnet.Kind) bool { return !r.allSteered(kind) })
}

func (r *result) check(t *testing.T, size scale) {
	share := func(m means) string {
		return fmt.Sprintf("%d of %d names (%.1f%%)", len(m.names), r.names, 100*float64(len(m.names))/float64(r.names))
	}
	t.Logf("      the answers settled after %s", r.took.Round(time.Second))
	figure(t, r.allowed.met(), "mean service RTT of the %s that the rules let it steer: %s", share(r.allowed), &r.allowed)
	var missed []string
	for kind, list := range r.missed {
		for _, m := range list {
			missed = append(missed, fmt.Sprintf("not steered (%s): %s: %s, and could be %s", kind, m.question, m.ours, m.permitted))
		}
	}
	figure(t, r.gainful.met(), "mean service RTT of the %s among them that have a nearer address than the owner's: %s %s", share(r.gainful), &r.gainful, some(missed))
	figure(t, r.fewExcepted(size), "other names that it sent to no resolver, as if excepted: %d (at most %.0f%%)", len(r.excepted), 100*size.excepted)
	figure(t, len(r.thin) == 0, "names asked of fewer than %d resolvers: %d (target 0) %s", quorum, len(r.thin), some(r.thin))
	for _, kind := range namedKinds {
		figure(t, r.allSteered(kind), "answers steered, %s: %d of %d with a clearly nearer address (target all)", kind, r.clear[kind]-len(r.missed[kind]), r.clear[kind])
	}
}
