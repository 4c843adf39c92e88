package steering

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet"
)

// maxUnanswered is the share of queries that may fail on a busy machine.
const maxUnanswered = 0.005

// A judge compares every answer of a run with the truth.
type judge struct {
	world *simnet.World

	mu                                    sync.Mutex
	asked, unanswered, foreign, validated int
	whole                                 map[simnet.Kind]int // answers that had to be the owner's
	wrong, cut                            map[string]bool
	// What an event has touched is judged by that event's deadline.
	broken  map[netip.Addr]*event
	changed map[string]*event
}

func newJudge(world *simnet.World) *judge {
	return &judge{
		world: world, whole: map[simnet.Kind]int{}, wrong: map[string]bool{}, cut: map[string]bool{},
		broken: map[netip.Addr]*event{}, changed: map[string]*event{},
	}
}

func (j *judge) hear(a answer) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.asked++
	if a.reply == nil {
		j.unanswered++
		return
	}
	if a.foreign(j.world) {
		j.foreign++
	}
	facts, owners := factsOf(j.world, a.name), ownersAddrs(j.world, a.question)
	fault := func(list map[string]bool, format string, args ...any) {
		list[fmt.Sprintf("%s (%s): ", a.question, facts.Kind)+fmt.Sprintf(format, args...)] = true
	}
	if e := j.changed[a.name]; e != nil {
		if e.overdue(a, !isOwners(j.world, a)) {
			fault(j.wrong, "still the old answer, long after its owner's change")
		}
		return
	}
	if len(a.addrs) == 0 && len(j.world.Owner(a.name, a.family).Addrs) > 0 {
		fault(j.wrong, "%s and no address", dns.RcodeToString[a.reply.Rcode])
	}
	for _, addr := range a.addrs {
		// The simulated owners go on listing a dead host, and that is their affair.
		if j.broken[addr] == nil && !slices.Contains(owners, addr) && !j.world.Serves(addr, a.name) {
			fault(j.wrong, "%s does not serve it", addr)
		}
	}
	for addr, e := range j.broken {
		stale := slices.Contains(a.addrs, addr)
		if !slices.Contains(owners, addr) && (stale || a.name == e.name) && e.overdue(a, stale) {
			fault(j.wrong, "%s, long after it died", addr)
		}
	}
	if mustStayWhole(facts) && len(a.addrs) > 0 {
		j.whole[facts.Kind]++
		// A pool changes with its TTL, so the answer may be one of its earlier sets.
		earlier := facts.Kind.IsPool() && !a.foreign(j.world) && len(a.addrs) == len(j.world.Owner(a.name, a.family).Addrs)
		if !earlier && !isOwners(j.world, a) {
			fault(j.cut, "got %s", a.addrs)
		}
	}
	if a.dnssec && facts.ChainSigned && len(a.addrs) > 0 {
		j.validated++
		if err := j.verify(a.reply.Answer); err != nil {
			fault(j.cut, "%v", err)
		}
	}
}

// factsOf takes a web site below a mirror's name for a mirror too, since
// "verify http" covers the names below those that it lists.
func factsOf(world *simnet.World, name string) simnet.Facts {
	facts := world.Facts(name)
	for _, i := range dns.Split(name) {
		if facts.Kind < simnet.TimePool && world.Facts(name[i:]).Kind == simnet.Mirror {
			facts.Kind = simnet.Mirror
		}
	}
	return facts
}

func mustStayWhole(facts simnet.Facts) bool {
	return facts.Kind.IsPool() || facts.Kind == simnet.Private
}

// isOwners reports whether the answer is the owner's present one, in any order.
func isOwners(world *simnet.World, a answer) bool {
	sorted := func(addrs []netip.Addr) []netip.Addr {
		return slices.SortedFunc(slices.Values(addrs), netip.Addr.Compare)
	}
	return slices.Equal(sorted(a.addrs), sorted(world.Owner(a.name, a.family).Addrs))
}

// verify checks each signature in an answer that must have one.
func (j *judge) verify(answer []dns.RR) error {
	err := dns.ErrNoSig
	for _, rr := range answer {
		sig, ok := rr.(*dns.RRSIG)
		if !ok {
			continue
		}
		set := slices.DeleteFunc(slices.Clone(answer), func(rr dns.RR) bool {
			return rr.Header().Rrtype != sig.TypeCovered || !strings.EqualFold(rr.Header().Name, sig.Hdr.Name)
		})
		keys, failure := j.world.Exchange(context.Background(), j.world.Forwarder(), new(dns.Msg).SetQuestion(sig.SignerName, dns.TypeDNSKEY))
		if failure != nil || len(keys.Answer) == 0 {
			return dns.ErrKey
		}
		err = sig.Verify(keys.Answer[0].(*dns.DNSKEY), set)
		if err != nil {
			break
		}
	}
	return err
}

func (j *judge) check(t *testing.T) {
	figure(t, len(j.wrong) == 0, "wrong answers: %d of %d (target 0) %s", len(j.wrong), j.asked, some(slices.Sorted(maps.Keys(j.wrong))))
	// That means little unless the program was offered the wrong addresses.
	for _, kind := range []simnet.Kind{simnet.Poisoned, simnet.Sinkholed, simnet.PingOnly, simnet.CertOnly,
		simnet.FalsePing, simnet.SlowEdge, simnet.KeylessEdge, simnet.OtherKey, simnet.HoldingPage} {
		if len(j.world.Names(kind)) == 0 {
			continue
		}
		offered := 0
		for _, name := range j.world.Names(kind) {
			if slices.ContainsFunc(j.world.Returned(name, simnet.IPv4), func(seen simnet.Sighting) bool {
				return j.changed[name] == nil && j.broken[seen.Addr] == nil && !j.world.Serves(seen.Addr, name)
			}) {
				offered++
			}
		}
		figure(t, offered > 0, "names for which a resolver gave a wrong address, %s: %d", kind, offered)
	}
	pools := j.whole[simnet.TimePool] + j.whole[simnet.WebPool]
	figure(t, len(j.cut) == 0 && pools > 0 && j.validated > 0, "answers for pools that were changed, or signed ones that do not verify: %d (target 0), of %d and %d %s",
		len(j.cut), pools, j.validated, some(slices.Sorted(maps.Keys(j.cut))))
	figure(t, float64(j.unanswered) <= maxUnanswered*float64(j.asked),
		"queries that got SERVFAIL or no reply: %d of %d (at most %.1f%%)", j.unanswered, j.asked, 100*maxUnanswered)
}
