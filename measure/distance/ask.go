package distance

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/subnet"
)

const maxTries = 3

var (
	errNoReply   = errors.New("no reply")
	errNoName    = errors.New("the name does not exist")
	errTruncated = errors.New("the reply was truncated")
)

// question is one thing to ask, and what came of it.
type question struct {
	name   string
	qtype  uint16
	subnet netip.Prefix // on whose behalf, if valid

	sent  int
	tcp   bool
	final bool // another try would change nothing
	err   error
	addrs []netip.Addr // sorted
	scope int
}

// ask sends the questions at the set rate, and waits for their replies together.
func (s *survey) ask(ctx context.Context, questions ...*question) {
	for range maxTries {
		var replies sync.WaitGroup
		for _, q := range questions {
			if q.final {
				continue
			}
			q.err = s.pacer.Wait(ctx)
			if q.err == nil {
				q.sent++
				s.queries++
				replies.Go(func() { q.err = s.exchange(ctx, q) })
			}
		}
		replies.Wait()
	}
}

func (s *survey) exchange(ctx context.Context, q *question) error {
	ctx, cancel := context.WithTimeout(ctx, dnsclient.ReplyWait)
	defer cancel()
	server := s.Resolver
	if q.tcp && server.Transport == dnsclient.UDP {
		server.Transport = dnsclient.TCP
	}
	reply, err := s.Network.Exchange(ctx, server, q.message())
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return errNoReply
	case err != nil:
		return err
	case reply.Truncated:
		q.tcp = true
		return errTruncated
	case reply.Rcode == dns.RcodeNameError:
		q.final = true
		return errNoName
	case reply.Rcode != dns.RcodeSuccess:
		q.final = reply.Rcode != dns.RcodeServerFailure
		return errors.New(dnsclient.Rcode(reply))
	}
	q.final = true
	q.scope, err = subnet.Scope(reply, q.subnet)
	if err != nil {
		return err
	}
	q.addrs = dnsclient.Addresses(reply, q.qtype)
	slices.SortFunc(q.addrs, netip.Addr.Compare)
	return nil
}

func (q *question) message() *dns.Msg {
	query := dnsclient.NewQuery(q.name, q.qtype)
	subnet.Attach(query, q.subnet)
	return query
}
