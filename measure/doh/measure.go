package doh

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

// setup is the time that each handshake of a connection took.
type setup struct{ tcp, handshake time.Duration }

// measure times one connection: the steps to its first answer, and then the
// queries that reuse it. A failure ends it, and its time is never a sample.
func (r *run) measure(ctx context.Context, t *target) error {
	var lookup time.Duration
	if t.bootstrap != 0 {
		var err error
		_, lookup, err = r.lookUp(ctx, t.Name, t.bootstrap)
		if err != nil {
			return err
		}
	}
	session, took, err := r.open(ctx, t.Server)
	if err != nil {
		return err
	}
	defer session.Close()
	reply, query, err := r.ask(ctx, session, r.nextName(), dns.TypeA)
	if err != nil {
		return fmt.Errorf("first query: %w", err)
	}
	t.negotiated, t.validated = session.Negotiated(), t.validated || reply.AuthenticatedData
	t.lookup.add(lookup)
	t.tcp.add(took.tcp)
	t.handshake.add(took.handshake)
	t.firstQuery.add(query)
	t.first.add(lookup + took.tcp + took.handshake + query)
	return r.reuse(ctx, t, session)
}

// reuse asks the rest of a connection's queries. Under a zone it asks the second
// name twice, to see how long the resolver takes when it need ask nobody.
func (r *run) reuse(ctx context.Context, t *target, session dnsclient.Session) error {
	total := r.Queries
	if r.Zone != "" {
		total++
	}
	var name string
	for answered := 1; answered < total; answered++ {
		times := &t.cached
		if r.Zone == "" || answered != 2 {
			name, times = r.nextName(), &t.reused
		}
		if err := r.pacer.Wait(ctx); err != nil {
			return err
		}
		_, took, err := r.ask(ctx, session, name, dns.TypeA)
		if errors.Is(err, dnsclient.ErrClosed) {
			t.cuts = append(t.cuts, answered)
			return nil
		} else if err != nil {
			return fmt.Errorf("later query: %w", err)
		}
		times.add(took)
	}
	return nil
}

// open waits for the first query's turn before it dials, as that query must
// follow the handshake at once.
func (r *run) open(ctx context.Context, server dnsclient.Server) (dnsclient.Session, setup, error) {
	var took setup
	if err := r.pacer.Wait(ctx); err != nil {
		return nil, took, err
	}
	step := "TCP handshake" // plain DNS has none that could fail
	if server.Transport == dnsclient.QUIC {
		step = "QUIC handshake"
	}
	start := r.Clock.Now()
	session, err := r.Network.Dial(ctx, server, func() { step, took.tcp = "TLS handshake", r.Clock.Now().Sub(start) })
	if err != nil {
		return nil, took, fmt.Errorf("%s: %w", step, explain(err))
	}
	if server.Transport != dnsclient.UDP {
		took.handshake = r.Clock.Now().Sub(start) - took.tcp
	}
	return session, took, nil
}

// ask times one query. A refusal is quick, so only an answer counts. That a
// name does not exist is an answer: the resolver had to find it out.
func (r *run) ask(ctx context.Context, session dnsclient.Session, name string, qtype uint16) (*dns.Msg, time.Duration, error) {
	query := dnsclient.NewQuery(name, qtype)
	query.AuthenticatedData = true // asks whether the answer was validated (RFC 6840 section 5.7)
	start := r.Clock.Now()
	reply, err := session.Exchange(ctx, query)
	took := r.Clock.Now().Sub(start)
	switch {
	case err != nil:
		return nil, 0, explain(err)
	case !dnsclient.Conclusive(reply):
		return nil, 0, fmt.Errorf("the resolver says %s", dnsclient.Rcode(reply))
	case reply.Truncated:
		return nil, 0, errors.New("the reply is truncated")
	case !reply.RecursionAvailable && !reply.Authoritative && len(reply.Answer) == 0 && isReferral(reply):
		return nil, 0, errors.New("the server gives a referral, so it is no resolver")
	}
	return reply, took, nil
}

func isReferral(reply *dns.Msg) bool {
	return len(reply.Ns) > 0 && reply.Ns[0].Header().Rrtype == dns.TypeNS
}

var errSilent = fmt.Errorf("no reply in %v", dnsclient.StubWait)

// explain puts silence in words. A socket's deadline may pass just before its context's.
func explain(err error) error {
	var slow interface{ Timeout() bool }
	if errors.As(err, &slow) && slow.Timeout() && !errors.Is(err, dnsclient.ErrClosed) {
		return errSilent
	}
	return err
}
