package worker

import (
	"context"
	"errors"
	"hash/maphash"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

const (
	// serverGap keeps a name server under five queries a second.
	serverGap = time.Duration(paceMargin * float64(time.Second) / 5)
	// serverSlots bounds the paces. Servers that hash alike share one, which only
	// makes it stricter.
	serverSlots = 1024
)

var (
	errNoAuthority = errors.New("the reply is no authority's answer")
	errOtherSubnet = errors.New("the reply is for another subnet")
)

// serverPaces gives one pace to each /24 or /48, so that a zone cannot multiply
// our rate by listing many addresses of one victim.
type serverPaces struct {
	seed  maphash.Seed
	paces [serverSlots]*pace
}

func newServerPaces() *serverPaces {
	p := &serverPaces{seed: maphash.MakeSeed()}
	for i := range p.paces {
		p.paces[i] = newPace(serverGap)
	}
	return p
}

func (p *serverPaces) wait(ctx context.Context, server netip.Addr) bool {
	return p.paces[maphash.Comparable(p.seed, probe.Prefix(server))%serverSlots].wait(ctx, nil)
}

// shortened cuts a network to a /24 or /48, if it is longer.
func shortened(network netip.Prefix) netip.Prefix {
	if longest := probe.Prefix(network.Addr()); network.Bits() > longest.Bits() {
		return longest
	}
	return network.Masked()
}

// scoped is an authority's answer, and the leading bits of the network that it holds for.
type scoped struct {
	table.Answer
	scope int
}

// ask puts the question to the server in use, and again over TCP if the reply is cut.
func (w *walk) ask(ctx context.Context, network netip.Prefix) (scoped, error) {
	target := targetOf(w.record)
	query := subnetQuery(target, network)
	reply, err := w.exchange(ctx, dnsclient.UDP, query)
	if err == nil && reply.Truncated && w.sent < walkBudget {
		w.failed.Add(1)
		reply, err = w.exchange(ctx, dnsclient.TCP, query)
	}
	var answer scoped
	if err == nil {
		answer, err = readScoped(reply, target, w.zone, network)
	}
	switch {
	case errors.Is(err, dnsclient.ErrUnsent) || ctx.Err() != nil:
	case err != nil:
		w.failed.Add(1)
	case answer.scope > 0:
		w.tailored.Add(1)
	default:
		w.untailored.Add(1)
	}
	return answer, err
}

func (w *walk) exchange(ctx context.Context, transport dnsclient.Transport, query *dns.Msg) (*dns.Msg, error) {
	if !w.paces.wait(ctx, w.servers[0]) {
		return nil, ctx.Err()
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	reply, err := w.cfg.DNS.Exchange(ctx, dnsclient.Server{Transport: transport, Addr: netip.AddrPortFrom(w.servers[0], 53)}, query)
	if !errors.Is(err, dnsclient.ErrUnsent) {
		w.sent++
	}
	return reply, err
}

// subnetQuery has no option if the network is the zero one.
func subnetQuery(target table.Key, network netip.Prefix) *dns.Msg {
	query := new(dns.Msg).SetQuestion(target.Name+".", target.Family.Type()).SetEdns0(ednsSize, false)
	query.RecursionDesired = false
	if network.IsValid() {
		query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_SUBNET{
			Code: dns.EDNS0SUBNET, Family: ianaFamily(network), SourceNetmask: uint8(network.Bits()), Address: network.Addr().AsSlice(),
		}}
	}
	return query
}

func ianaFamily(network netip.Prefix) uint16 { return 1 + uint16(table.FamilyOf(network.Addr())) }

// readScoped takes from a reply only what the servers of zone may speak for.
func readScoped(reply *dns.Msg, target table.Key, zone string, network netip.Prefix) (scoped, error) {
	if !reply.Authoritative || reply.Truncated || reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError {
		return scoped{}, errNoAuthority
	}
	scope, err := scopeOf(reply, network)
	if err != nil {
		return scoped{}, err
	}
	reply.Answer = slices.DeleteFunc(reply.Answer, func(rr dns.RR) bool {
		return rr.Header().Class != dns.ClassINET || !dns.IsSubDomain(zone+".", rr.Header().Name)
	})
	return scoped{table.ReadAnswer(reply, target), scope}, nil
}

// scopeOf follows RFC 7871 section 7.3: a reply with no option has scope 0, and
// one whose option is not the query's is dropped whole.
func scopeOf(reply *dns.Msg, network netip.Prefix) (scope int, err error) {
	opt := reply.IsEdns0()
	if opt == nil || !network.IsValid() {
		return 0, nil
	}
	for _, option := range opt.Option {
		echo, ok := option.(*dns.EDNS0_SUBNET)
		if !ok {
			continue
		}
		addr, _ := netip.AddrFromSlice(echo.Address)
		if echo.Family != ianaFamily(network) || int(echo.SourceNetmask) != network.Bits() || !network.Contains(addr.Unmap()) {
			return 0, errOtherSubnet
		}
		scope = int(echo.SourceScope)
	}
	return scope, nil
}
