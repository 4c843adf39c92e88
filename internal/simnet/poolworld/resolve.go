package poolworld

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/geo"
)

// The shares of resolutions that each mishap befalls.
const (
	raced      = 0.02  // a second host resolves the name at the same time
	stalled    = 0.005 // the alias is followed only after 6 to 10 seconds
	prefetched = 0.03  // one of the two names is asked for again as it expires
	replayed   = 0.02  // a scanner asks for both names, within ten minutes

	tries = 3
)

// Exchange resolves a query as the resolver at that address would. It returns at
// once: each query that it causes carries the time at which it would arrive.
func (w *World) Exchange(_ context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	i := slices.IndexFunc(w.fronts, func(f *front) bool { return f.Server == server })
	if i < 0 || w.dice.Chance(w.fronts[i].drops) {
		return nil, context.DeadlineExceeded
	}
	s, now, name := w.fronts[i].site, w.clock.Now(), query.Question[0].Name
	if relief := w.fronts[i].relief; relief != nil && w.dice.Chance(0.1) {
		s = relief
	}
	reply := new(dns.Msg).SetReply(query)
	reply.Answer = w.resolve(s, name, now)
	if reply.Answer == nil {
		return reply.SetRcode(query, dns.RcodeServerFailure), nil
	}
	if w.dice.Chance(raced) {
		w.resolve(s, name, now.Add(w.lapse(0, s.rtt)))
	}
	if w.dice.Chance(prefetched) {
		rr := reply.Answer[w.dice.IntN(len(reply.Answer))].Header()
		w.ask(s, s.entry, rr.Name, now.Add(time.Duration(rr.Ttl)*time.Second*9/10))
	}
	if w.dice.Chance(replayed) {
		at := now.Add(w.lapse(time.Second, 10*time.Minute))
		for _, rr := range reply.Answer {
			at = at.Add(s.rtt)
			w.send(new(site), w.scanner, rr.Header().Name, dns.TypeA, at)
		}
	}
	return reply, nil
}

func (w *World) resolve(s *site, name string, at time.Time) []dns.RR {
	first, reply, at := w.ask(s, s.entry, name, at)
	if reply == nil || len(reply.Answer) == 0 {
		return nil
	}
	alias, isAlias := reply.Answer[len(reply.Answer)-1].(*dns.CNAME)
	if !isAlias {
		return reply.Answer
	}
	if w.dice.Chance(stalled) {
		at = at.Add(w.lapse(6*time.Second, 10*time.Second))
	}
	_, target, _ := w.ask(s, first.next, alias.Target, at)
	if target == nil {
		return nil
	}
	return append(reply.Answer, target.Answer...)
}

// ask loses queries and replies alike. Half of the retries are dealt out anew.
// It returns the host that got the reply, and when.
func (w *World) ask(s *site, among choice, name string, at time.Time) (*host, *dns.Msg, time.Time) {
	h := w.choose(among)
	if s.minimise {
		w.send(s, h.addr, name, dns.TypeNS, at.Add(s.rtt/2))
		at = at.Add(s.rtt)
	}
	for range tries {
		if !w.dice.Chance(s.loss) {
			reply := w.send(s, h.addr, name, dns.TypeA, at.Add(s.rtt/2))
			if !w.dice.Chance(s.loss) {
				return h, reply, at.Add(s.rtt + w.lapse(0, 2*time.Millisecond))
			}
		}
		at = at.Add(w.lapse(400*time.Millisecond, 2*time.Second))
		if w.dice.Chance(0.5) {
			h = w.choose(among)
		}
	}
	return nil, nil, at
}

func (w *World) send(s *site, from netip.Addr, name string, kind uint16, at time.Time) *dns.Msg {
	if s.mixedCase {
		letters, bits := []byte(name), w.dice.Uint64()
		for i, c := range letters {
			if c >= 'a' && c <= 'z' && bits>>(i%64)&1 == 1 {
				letters[i] -= 'a' - 'A'
			}
		}
		name = string(letters)
	}
	query := &dns.Msg{Question: []dns.Question{{Name: name, Qtype: kind, Qclass: dns.ClassINET}}}
	if s.subnet {
		simnet.SetSubnet(query, netip.PrefixFrom(geo.Benchmarks.IPv4(0), 24), 0)
	}
	return w.server(query, from, at)
}
