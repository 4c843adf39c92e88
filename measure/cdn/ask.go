package cdn

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/dnsname"
)

var (
	errSilent    = errors.New("it does not answer")
	errNoAddress = errors.New("it gives no address")
)

// family is a version of IP, spelt as the JSON spells it.
type family string

const (
	ipv4 family = "ipv4"
	ipv6 family = "ipv6"
)

var families = []family{ipv4, ipv6}

func (f family) String() string { return map[family]string{ipv4: "IPv4", ipv6: "IPv6"}[f] }

func (f family) qtype() uint16 {
	if f == ipv6 {
		return dns.TypeAAAA
	}
	return dns.TypeA
}

func (f family) holds(addr netip.Addr) bool { return addr.Is6() == (f == ipv6) }

// resolver is a Resolver in use.
type resolver struct {
	Resolver
	pacer *clock.Pacer
	via   map[family]dnsclient.Server // where the addresses of each family are asked for
}

// answer is what a reply says of the addresses of a name.
type answer struct {
	chain []string // the name that was asked for, then each alias's target
	addrs []netip.Addr
	ttl   uint32 // of the addresses
	took  time.Duration
}

func (a answer) final() string { return a.chain[len(a.chain)-1] }

// exchange times one query. A reply that is neither NOERROR nor NXDOMAIN is an error.
func (s *survey) exchange(ctx context.Context, pacer *clock.Pacer, server dnsclient.Server, query *dns.Msg) (*dns.Msg, time.Duration, error) {
	if !server.Addr.Addr().IsValid() {
		return nil, 0, errors.New("its address could not be found")
	}
	if err := pacer.Wait(ctx); err != nil {
		return nil, 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, dnsclient.ReplyWait)
	defer cancel()
	began := s.Clock.Now()
	reply, err := dnsclient.RetryTruncated(server, func(server dnsclient.Server) (*dns.Msg, error) { return s.DNS.Exchange(ctx, server, query) }, nil)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return nil, 0, errSilent
	case errors.Is(err, syscall.ECONNREFUSED):
		return nil, 0, errors.New("its port is closed")
	case err != nil:
		return nil, 0, err
	case !dnsclient.Conclusive(reply):
		return nil, 0, fmt.Errorf("it answers %s", dnsclient.Rcode(reply))
	}
	return reply, s.Clock.Now().Sub(began), nil
}

// ask asks one server of a resolver, once.
func (s *survey) ask(ctx context.Context, r *resolver, server dnsclient.Server, name string, f family) (answer, error) {
	reply, took, err := s.exchange(ctx, r.pacer, server, dnsclient.NewQuery(name, f.qtype()))
	if err != nil {
		return answer{}, err
	}
	a := read(reply, name, f)
	a.took = took
	return a, nil
}

// lookUp is ask for a query that is not timed, and so may be sent again.
func (s *survey) lookUp(ctx context.Context, r *resolver, server dnsclient.Server, name string, f family) (answer, error) {
	a, err := s.ask(ctx, r, server, name, f)
	if errors.Is(err, errSilent) {
		return s.ask(ctx, r, server, name, f)
	}
	return a, err
}

// read follows the aliases from name, in whatever order and case they come, and
// ignores the records that they do not lead to.
func read(reply *dns.Msg, name string, f family) answer {
	a := answer{chain: []string{dnsname.Plain(name)}}
	atEnd := func(rr dns.RR) bool { return dnsname.Plain(rr.Header().Name) == a.final() }
	for len(a.chain) < dnsname.MaxAliases {
		i := slices.IndexFunc(reply.Answer, func(rr dns.RR) bool {
			_, alias := rr.(*dns.CNAME)
			return alias && atEnd(rr)
		})
		if i < 0 {
			break
		}
		a.chain = append(a.chain, dnsname.Plain(reply.Answer[i].(*dns.CNAME).Target))
	}
	for _, rr := range reply.Answer {
		// An IPv4 address in an AAAA record has no IPv6 path.
		addr := dnsclient.Address(rr)
		if !addr.IsValid() || addr.Is4In6() || !f.holds(addr) || !atEnd(rr) {
			continue
		}
		ttl := rr.Header().Ttl
		if ttl > math.MaxInt32 { // RFC 2181 section 8
			ttl = 0
		}
		if len(a.addrs) == 0 || ttl < a.ttl { // RFC 2181 section 5.2
			a.ttl = ttl
		}
		a.addrs = append(a.addrs, addr)
	}
	return a
}
