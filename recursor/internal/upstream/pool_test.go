package upstream

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

type network func(context.Context, dnsclient.Server, *dns.Msg) (*dns.Msg, error)

func (n network) Exchange(ctx context.Context, to dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	return n(ctx, to, query)
}

func newPool(n network) *Pool { return New(n, time.Now, 1<<20, func(Outcome) {}) }

func queryFor(n int) Query {
	return Query{Zone: "test.", Name: fmt.Sprintf("n%d.test.", n), Type: dns.TypeA, Addr: netip.MustParseAddrPort("192.0.2.1:53")}
}

// race makes n tries from several goroutines at once, and counts those that succeed.
func race(n int, try func(i int) bool) int {
	const racers = 8
	var won atomic.Int64
	var racing sync.WaitGroup
	for first := range racers {
		racing.Go(func() {
			for i := first; i < n; i += racers {
				if try(i) {
					won.Add(1)
				}
			}
		})
	}
	racing.Wait()
	return int(won.Load())
}

func TestOpenQueriesAreBoundedExactlyOverAllShards(t *testing.T) {
	release := make(chan struct{})
	p := newPool(func(_ context.Context, _ dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
		<-release
		return new(dns.Msg).SetReply(query), nil
	})
	results := make(chan *Result, 3*maxOpen)
	extra := race(maxOpen, func(i int) bool { return p.Send(t.Context(), queryFor(i), true, results) == nil })
	first := race(maxOpen, func(i int) bool { return p.Send(t.Context(), queryFor(maxOpen+i), false, results) == nil })
	joined := race(maxOpen, func(i int) bool { return p.Send(t.Context(), queryFor(i), true, results) == nil })
	if extra != maxExtra || first != maxOpen-maxExtra || joined != extra {
		t.Errorf("%d extra queries and %d others were sent, and %d joined", extra, first, joined)
	}
	close(release)
	for range extra + first + joined {
		<-results
	}
	if n := p.opened.Load(); n != 0 {
		t.Errorf("%d are left open", n)
	}
}

func TestSharesAreExactOverAllShards(t *testing.T) {
	p := newPool(nil)
	passes := make(chan *Pass, 4*crowd)
	enter := func(zone string) bool {
		pass, ok := p.Enter(zone, dns.TypeA, zone)
		if ok {
			passes <- &pass
		}
		return ok
	}
	for _, c := range []struct {
		what string
		zone func(int) string
		want int
	}{
		{"one domain before a crowd", func(i int) string { return fmt.Sprintf("z%d.a.com.", i) }, crowd + 1},
		{"another in a crowd", func(i int) string { return fmt.Sprintf("z%d.b.com.", i) }, crowdedShare},
	} {
		if got := race(2*crowd, func(i int) bool { return enter(c.zone(i)) }); got != c.want {
			t.Errorf("%s: %d entered, want %d", c.what, got, c.want)
		}
	}
	race(len(passes), func(int) bool { return (<-passes).Leave(false) })
	if got := race(2*healthyShare, func(int) bool { return enter("z0.a.com.") }); got != healthyShare {
		t.Errorf("one zone, after all have left: %d entered", got)
	}
}

func TestFallbacksComeInEitherOrder(t *testing.T) {
	for want, truncatesFirst := range map[string]bool{
		", over TCP after truncation, without EDNS": true,
		", without EDNS, over TCP after truncation": false,
	} {
		packets := 0
		p := newPool(func(_ context.Context, to dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
			packets++
			reply, edns := new(dns.Msg).SetReply(query), query.IsEdns0() != nil
			reply.Truncated = to.Transport == dnsclient.UDP && (truncatesFirst || !edns)
			if edns && !reply.Truncated {
				reply.Rcode = dns.RcodeFormatError
			}
			return reply, nil
		})
		results := make(chan *Result, 1)
		_ = p.Send(t.Context(), queryFor(0), false, results) // an empty pool has room
		r := <-results
		if r.Err != nil || r.Note != want || r.Fallbacks != 2 || packets != 3 || r.Msg.Truncated || p.server(r.Addr).takesEDNS() {
			t.Errorf("%d packets gave %+v", packets, r)
		}
	}
}
