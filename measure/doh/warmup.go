package doh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

const (
	tries     = 3 // before a resolver is left out, or more if it has more addresses
	perFamily = 2 // addresses of one name that are tried
)

// warmUp finds an address at which t answers, and keeps it for every round. Its
// untimed query also has the resolver find the zone's servers, which would
// otherwise count against whichever protocol came first.
func (r *run) warmUp(ctx context.Context, t *target) error {
	addrs, err := r.locate(ctx, t.Server)
	if err != nil {
		return err
	}
	var first error
	for try := range max(tries, len(addrs)) {
		server, addr := t.Server, addrs[try%len(addrs)]
		server.Addr = netip.AddrPortFrom(addr, t.Addr.Port())
		if err := r.greet(ctx, server); err != nil {
			first = cmp.Or(first, err)
			continue
		}
		if !t.Addr.Addr().IsValid() {
			t.bootstrap = dns.TypeA
			if addr.Is6() {
				t.bootstrap = dns.TypeAAAA
			}
		}
		t.Server = server
		return nil
	}
	return first
}

// greet asks a first name. A zone that does not exist is denied once for all the
// names under it (RFC 8020), so it forces no misses.
func (r *run) greet(ctx context.Context, server dnsclient.Server) error {
	reply, _, err := r.askOnce(ctx, server, r.nextName(), dns.TypeA)
	if err != nil || r.Zone == "" || reply.Rcode != dns.RcodeNameError {
		return err
	}
	// A resolver that cannot say is given the benefit of the doubt.
	if reply, _, err := r.askOnce(ctx, server, dns.Fqdn(r.Zone), dns.TypeSOA); err == nil && reply.Rcode == dns.RcodeNameError {
		return fmt.Errorf("it says that the zone %s does not exist", r.Zone)
	}
	return nil
}

// locate returns a server's addresses, those of IPv4 first.
func (r *run) locate(ctx context.Context, server dnsclient.Server) ([]netip.Addr, error) {
	if addr := server.Addr.Addr(); addr.IsValid() {
		return []netip.Addr{addr}, nil
	}
	var all []netip.Addr
	var first error
	for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA} {
		addrs, _, err := r.lookUp(ctx, server.Name, qtype)
		for try := 1; try < tries && err != nil && !errors.Is(err, errNoAddress); try++ {
			addrs, _, err = r.lookUp(ctx, server.Name, qtype)
		}
		all, first = append(all, addrs[:min(len(addrs), perFamily)]...), cmp.Or(first, err)
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("%w; NAME@IP needs no lookup", first)
	}
	return all, nil
}

var errNoAddress = errors.New("the baseline gives no address")

// lookUp is the bootstrap: the baseline is asked for an encrypted resolver's address.
func (r *run) lookUp(ctx context.Context, name string, qtype uint16) ([]netip.Addr, time.Duration, error) {
	reply, took, err := r.askOnce(ctx, r.Baseline.Server, dns.Fqdn(name), qtype)
	if err != nil {
		return nil, 0, fmt.Errorf("bootstrap lookup of %s: %w", name, err)
	}
	// A filter answers 0.0.0.0 for a name that it blocks, and that would reach this host.
	addrs := slices.DeleteFunc(dnsclient.Addresses(reply, qtype), func(addr netip.Addr) bool { return !addr.IsGlobalUnicast() && !addr.IsLoopback() })
	if len(addrs) == 0 {
		return nil, 0, fmt.Errorf("bootstrap lookup of %s: %w", name, errNoAddress)
	}
	return addrs, took, nil
}

// askOnce makes a connection for one query, and times only the query.
func (r *run) askOnce(ctx context.Context, server dnsclient.Server, name string, qtype uint16) (*dns.Msg, time.Duration, error) {
	session, _, err := r.open(ctx, server)
	if err != nil {
		return nil, 0, err
	}
	defer session.Close()
	return r.ask(ctx, session, name, qtype)
}
