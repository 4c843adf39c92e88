package clients

import (
	"context"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/coredns/coredns/request"
	"github.com/maypok86/otter/v2"
	"github.com/miekg/dns"
	"golang.org/x/time/rate"

	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/plugin/internal/lane"
	"github.com/activedns/activedns/plugin/internal/networks"
)

const (
	maxLimitedClients = 200_000          // whose rates are remembered; the idlest are forgotten
	logEvery          = 10 * time.Second // a flood of strangers must not fill the disk
	maxInFlight       = 20_000           // queries in the rest of the chain; each holds a goroutine
	burstSeconds      = 2                // a page that loads asks many names at once
)

var log = clog.NewWithPlugin(directive)

// guard is shared by all listeners of a server block.
type guard struct {
	admitted *networks.List
	rate     int
	buckets  *otter.Cache[netip.Addr, *rate.Limiter]
	now      func() time.Time

	inFlight atomic.Int32

	refusalLog, limitLog *rate.Limiter
}

func newGuard(admitted *networks.List, perSecond int, now func() time.Time) *guard {
	g := &guard{
		admitted:   admitted,
		rate:       perSecond,
		now:        now,
		refusalLog: rate.NewLimiter(rate.Every(logEvery), 1),
		limitLog:   rate.NewLimiter(rate.Every(logEvery), 1),
	}
	if perSecond > 0 {
		g.buckets = otter.Must(&otter.Options[netip.Addr, *rate.Limiter]{MaximumSize: maxLimitedClients})
	}
	return g
}

func (g *guard) tooFast(client netip.Addr) bool {
	if g.rate == 0 {
		return false
	}
	bucket, ok := g.buckets.GetIfPresent(client)
	if !ok {
		bucket, _ = g.buckets.SetIfAbsent(client, rate.NewLimiter(rate.Limit(g.rate), g.rate*burstSeconds))
	}
	return !bucket.AllowN(g.now(), 1)
}

// lets reports whether a query may be answered. One that may not is for ServeDNS to turn away.
func (g *guard) lets(client netip.Addr) bool {
	return g.admitted.Admits(client) && !g.tooFast(client)
}

type handler struct {
	*guard
	fast *lane.Block
	next plugin.Handler
}

func (handler) Name() string { return directive }

func (h handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	client := host.Client(w)
	switch {
	case !h.admitted.Admits(client):
		refusedStrangers.Inc()
		if h.refusalLog.AllowN(h.now(), 1) {
			log.Warningf("Refused %s, which is not among the clients. To admit it, write: clients %s %s",
				client, h.admitted, netip.PrefixFrom(client, client.BitLen()))
		}
		return refuse(w, r)
	case h.tooFast(client):
		refusedForRate.Inc()
		if h.limitLog.AllowN(h.now(), 1) {
			log.Warningf("%s asks faster than rate_limit %d allows; the excess is dropped", client, h.rate)
		}
		if (&request.Request{W: w}).Proto() == "udp" {
			return dns.RcodeSuccess, nil // the source may be forged, and a reply would flood it
		}
		return refuse(w, r)
	}
	defer h.inFlight.Add(-1)
	if h.inFlight.Add(1) > maxInFlight {
		refusedForLoad.Inc()
		return dns.RcodeSuccess, nil
	}
	h.fast.Open(ctx, r)
	return plugin.NextOrFailure(directive, h.next, ctx, w, r)
}

func refuse(w dns.ResponseWriter, r *dns.Msg) (int, error) {
	reply := new(dns.Msg).SetRcode(r, dns.RcodeRefused)
	if asked := r.IsEdns0(); asked != nil {
		opt := reply.SetEdns0(asked.UDPSize(), asked.Do()).IsEdns0()
		opt.Option = append(opt.Option, &dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeProhibited})
	}
	return dns.RcodeSuccess, w.WriteMsg(reply)
}
