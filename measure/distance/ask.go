package distance

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

const (
	maxTries = 3
	// replyWait leaves the resolver time to ask a far name server.
	replyWait = 2 * time.Second
	udpSize   = 1232
)

var (
	errNoReply     = errors.New("no reply")
	errNoName      = errors.New("the name does not exist")
	errTruncated   = errors.New("the reply was truncated")
	errOtherSubnet = errors.New("the reply is for another subnet")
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
	ctx, cancel := context.WithTimeout(ctx, replyWait)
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
		if name, ok := dns.RcodeToString[reply.Rcode]; ok {
			return errors.New(name)
		}
		return fmt.Errorf("response code %d", reply.Rcode)
	}
	q.final = true
	q.scope, err = scopeOf(reply, q.subnet)
	if err != nil {
		return err
	}
	q.addrs = addresses(reply, q.qtype)
	return nil
}

func (q *question) message() *dns.Msg {
	// The client gives each query its ID.
	query := &dns.Msg{Question: []dns.Question{{Name: q.name + ".", Qtype: q.qtype, Qclass: dns.ClassINET}}}
	query.RecursionDesired = true
	if opt := query.SetEdns0(udpSize, false).IsEdns0(); q.subnet.IsValid() {
		opt.Option = append(opt.Option, optionFor(q.subnet))
	}
	return query
}

func optionFor(subnet netip.Prefix) *dns.EDNS0_SUBNET {
	option := &dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: uint8(subnet.Bits()), Address: subnet.Addr().AsSlice()}
	if subnet.Addr().Is6() {
		option.Family = 2
	}
	return option
}

// scopeOf returns 0 for a reply without the option, and refuses one that does
// not echo the subnet (RFC 7871 section 7.3).
func scopeOf(reply *dns.Msg, subnet netip.Prefix) (int, error) {
	opt := reply.IsEdns0()
	if opt == nil || !subnet.IsValid() {
		return 0, nil
	}
	for _, option := range opt.Option {
		if echo, ok := option.(*dns.EDNS0_SUBNET); ok {
			addr, _ := netip.AddrFromSlice(echo.Address)
			if echo.Family != optionFor(subnet).Family || int(echo.SourceNetmask) != subnet.Bits() || !subnet.Contains(addr.Unmap()) {
				return 0, errOtherSubnet
			}
			return int(echo.SourceScope), nil
		}
	}
	return 0, nil
}

func addresses(reply *dns.Msg, qtype uint16) (addrs []netip.Addr) {
	for _, record := range reply.Answer {
		var addr netip.Addr
		switch record := record.(type) {
		case *dns.A:
			addr, _ = netip.AddrFromSlice(record.A)
		case *dns.AAAA:
			addr, _ = netip.AddrFromSlice(record.AAAA)
		}
		if addr.IsValid() && record.Header().Rrtype == qtype {
			addrs = append(addrs, addr.Unmap())
		}
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	return addrs
}
