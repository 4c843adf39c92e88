package dohworld

import (
	"context"
	"slices"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

const (
	// Queues add to a round trip, on average, this share of it.
	queueShare = 0.03
	// Now and then a packet waits behind somebody's download.
	burstChance, burstDelay = 0.03, 80 * ms

	openingResend = time.Second // RFC 6298 section 2.1, RFC 9002 section 6.2.2
	laterResend   = 200 * ms    // beyond the round trip, as Linux waits

	cryptoWork = 1500 * time.Microsecond // of a handshake, at both ends
	queryWork  = 200 * time.Microsecond
)

// Dial implements dnsclient.Dialer.
func (w *World) Dial(ctx context.Context, server dnsclient.Server, connected func()) (dnsclient.Session, error) {
	s := &session{world: w, transport: server.Transport}
	if i := slices.IndexFunc(w.Providers, func(p *Provider) bool { return p.Addr == server.Addr.Addr() }); i >= 0 &&
		!slices.Contains(w.Providers[i].Blocked, s.transport) {
		s.provider = w.Providers[i]
	}
	p := s.provider
	switch {
	case s.transport == dnsclient.UDP:
		return s, nil
	case p == nil:
		return nil, w.spend(ctx, dnsclient.StubWait)
	case !slices.Contains(p.Speaks, s.transport):
		return nil, syscall.ECONNREFUSED
	}
	trips := p.handshakeTrips(s.transport)
	took := w.reliably(p, openingResend)
	if s.transport == dnsclient.QUIC {
		trips--
	} else {
		if err := w.spend(ctx, took); err != nil {
			return nil, err
		}
		connected()
		took = 0
	}
	for range trips {
		took += w.reliably(p, p.RTT+laterResend)
	}
	return s, w.spend(ctx, took+cryptoWork)
}

func (p *Provider) handshakeTrips(transport dnsclient.Transport) int {
	if transport == dnsclient.QUIC && p.Retry || transport != dnsclient.QUIC && p.TLS12 {
		return 2
	}
	return 1
}

// trip draws the time of one round trip.
func (w *World) trip(rtt time.Duration) time.Duration {
	took := float64(rtt) * (1 + queueShare*w.dice.ExpFloat64())
	if w.dice.Chance(burstChance) {
		took += w.dice.Float64() * float64(burstDelay)
	}
	return time.Duration(took)
}

// reliably draws a round trip that is sent again, ever later, until it gets through.
func (w *World) reliably(p *Provider, resend time.Duration) time.Duration {
	var waited time.Duration
	for ; waited < dnsclient.StubWait && w.dice.Chance(p.Loss); resend *= 2 {
		waited += resend
	}
	return waited + w.trip(p.RTT)
}

// spend lets d pass, unless the client gives up first.
func (w *World) spend(ctx context.Context, d time.Duration) error {
	if err := w.clock.Sleep(ctx, min(d, dnsclient.StubWait)); err != nil || d < dnsclient.StubWait {
		return err
	}
	return context.DeadlineExceeded
}

type session struct {
	world     *World
	provider  *Provider // nil if nothing answers
	transport dnsclient.Transport
	answers   int
}

func (s *session) Exchange(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	w, p := s.world, s.provider
	var took time.Duration
	switch {
	case p == nil, s.transport == dnsclient.UDP && w.dice.Chance(p.Loss):
		return nil, w.spend(ctx, dnsclient.StubWait)
	case s.transport == dnsclient.UDP:
		took = w.trip(p.RTT)
	case p.ClosesAfter > 0 && s.answers == p.ClosesAfter:
		return nil, dnsclient.ErrClosed
	default:
		took = w.reliably(p, p.RTT+laterResend)
	}
	s.answers++
	reply, upstreamTrips := w.resolve(p, query)
	for range upstreamTrips {
		took += w.trip(p.Upstream)
	}
	return reply, w.spend(ctx, took+queryWork)
}

func (s *session) Negotiated() string {
	version := "TLS 1.3"
	if s.provider.TLS12 {
		version = "TLS 1.2"
	}
	return map[dnsclient.Transport]string{dnsclient.HTTPS: version + ", HTTP/2", dnsclient.TLS: version, dnsclient.QUIC: "TLS 1.3, QUIC v1"}[s.transport]
}

func (*session) Close() {}
