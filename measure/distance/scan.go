package distance

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/subnet"
)

const (
	// maxReplicas bounds the subnets taken from one answer, as each may cost a scan.
	maxReplicas = 4
	// A provider rests after this many questions in a row have failed.
	maxStrikes, restTime = 3, time.Minute
)

// scan asks each provider on behalf of n, unless that has been done.
func (s *survey) scan(ctx context.Context, n *node) {
	var numbers []int
	var questions []*question
	for number, p := range s.providers {
		switch {
		case n.views[number].asked:
		case s.Clock.Now().Before(p.restUntil):
			s.missed++
		default:
			numbers = append(numbers, number)
			questions = append(questions, &question{name: p.name, qtype: dns.TypeA, subnet: n.subnet})
		}
	}
	s.ask(ctx, questions...)
	for i, q := range questions {
		p := s.providers[numbers[i]]
		p.queries += q.sent
		switch {
		case q.err == nil:
			e := entry{s.Resolver.String(), p.name, n.subnet, s.Clock.Now().UTC().Truncate(time.Second), q.scope, oneOfEach(q.addrs)}
			s.graph.add(numbers[i], e)
			s.learned, p.strikes = append(s.learned, e), 0
		case ctx.Err() == nil:
			n.views[numbers[i]].asked = true
			s.failed(p, q)
		}
	}
}

func (s *survey) failed(p *provider, q *question) {
	s.missed++
	p.failures++
	p.lastFailure = q.err
	// A refusal may be of this subnet alone, and so is no strike.
	if q.final && !errors.Is(q.err, errNoName) {
		return
	}
	p.strikes++
	if p.strikes >= maxStrikes {
		p.restUntil = s.Clock.Now().Add(restTime)
	}
}

// oneOfEach keeps the first of some sorted addresses in each subnet.
func oneOfEach(addrs []netip.Addr) []netip.Addr {
	addrs = slices.CompactFunc(addrs, func(a, b netip.Addr) bool { return subnet.Of(a) == subnet.Of(b) })
	return append([]netip.Addr{}, addrs[:min(len(addrs), maxReplicas)]...)
}

// anchor scans an end of a chain, and says why if no chain can start there.
func (s *survey) anchor(ctx context.Context, end *node) error {
	s.scan(ctx, end)
	if len(s.graph.links[end.id]) > 0 {
		return nil
	}
	var reasons []string
	for number, p := range s.providers {
		if reason := end.views[number].lack(p); p.role != voter && !slices.Contains(reasons, reason) {
			reasons = append(reasons, reason)
		}
	}
	return fmt.Errorf("no provider maps %s through %s: %s", end.subnet, s.Resolver, strings.Join(reasons, "; "))
}

// lack says why a view has no replicas.
func (v view) lack(p *provider) string {
	switch {
	case !v.answered:
		return fmt.Sprint(p.lastFailure)
	case v.scope == 0:
		return "no scope, so the resolver or the CDN ignores client subnets"
	}
	return "no public address"
}

// locate returns the address of a host. A name is looked up on behalf of client,
// if that is valid, which gives the address that the client would reach.
func (s *survey) locate(ctx context.Context, host string, client netip.Prefix) (netip.Addr, error) {
	addr, err := netip.ParseAddr(host)
	if err != nil {
		addr, err = s.lookUp(ctx, host, client)
		if err != nil {
			return netip.Addr{}, err
		}
	}
	if !s.Admits(addr) {
		return netip.Addr{}, fmt.Errorf("%s is a private or special-purpose address", addr)
	}
	return addr, nil
}

func (s *survey) lookUp(ctx context.Context, name string, client netip.Prefix) (netip.Addr, error) {
	for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA} {
		q := &question{name: name, qtype: qtype, subnet: client}
		s.ask(ctx, q)
		if q.err != nil {
			return netip.Addr{}, fmt.Errorf("looking it up: %w", q.err)
		}
		if len(q.addrs) > 0 {
			return q.addrs[max(0, slices.IndexFunc(q.addrs, s.Admits))], nil
		}
	}
	return netip.Addr{}, errors.New("the name has no address")
}
