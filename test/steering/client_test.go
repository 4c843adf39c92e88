package steering

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire"
)

const (
	queryGap    = 4 * time.Millisecond // a sweep asks 250 questions a second
	maxInFlight = 256
	queryWait   = 5 * time.Second // a stub resolver's usual timeout
)

type question struct {
	name   string
	family simnet.Family
}

func (q question) String() string { return fmt.Sprintf("%s %s", q.name, q.family) }

func questions(names ...string) (all []question) {
	for _, name := range names {
		all = append(all, question{name, simnet.IPv4}, question{name, simnet.IPv6})
	}
	return all
}

type answer struct {
	question
	asked  time.Time
	dnssec bool
	reply  *dns.Msg // nil after silence or SERVFAIL
	addrs  []netip.Addr
}

// foreign reports whether the answer holds an address that the owner never gave.
func (a answer) foreign(world *simnet.World) bool {
	owners := ownersAddrs(world, a.question)
	return slices.ContainsFunc(a.addrs, func(addr netip.Addr) bool { return !slices.Contains(owners, addr) })
}

// ownersAddrs returns every address that the owner has given the campus.
func ownersAddrs(world *simnet.World, q question) (addrs []netip.Addr) {
	for _, seen := range world.Returned(q.name, q.family) {
		if seen.Owner {
			addrs = append(addrs, seen.Addr)
		}
	}
	return addrs
}

// A client asks from the campus. Every answer that it gets goes before the judge.
type client struct {
	world   *simnet.World
	network *wire.Net
	judge   *judge
}

func newClient(world *simnet.World, network *wire.Net) *client {
	return &client{world: world, network: network, judge: newJudge(world)}
}

// sweep asks each question once.
func (c *client) sweep(all []question) []answer {
	answers := c.askEach(all, queryGap)
	for _, a := range answers {
		c.judge.hear(a)
	}
	return answers
}

// askEach keeps the answers from the judge.
func (c *client) askEach(all []question, gap time.Duration) []answer {
	began := time.Now()
	answers := make([]answer, len(all))
	var group errgroup.Group
	group.SetLimit(maxInFlight)
	for i, q := range all {
		time.Sleep(time.Until(began.Add(time.Duration(i) * gap)))
		group.Go(func() error {
			answers[i] = c.ask(q)
			return nil
		})
	}
	_ = group.Wait()
	return answers
}

func (c *client) ask(q question) answer {
	a := answer{question: q, asked: time.Now()}
	a.dnssec = a.asked.UnixMicro()%2 == 0 // some clients validate, and some do not
	conn, err := c.network.Dial(context.Background(), "udp", dnsAddr)
	if err != nil {
		return a
	}
	defer conn.Close()
	query := new(dns.Msg).SetQuestion(dns.Fqdn(q.name), q.family.Type()).SetEdns0(1232, a.dnssec)
	reply, _, err := (&dns.Client{Timeout: queryWait}).ExchangeWithConn(query, &dns.Conn{Conn: conn})
	if err != nil || reply.Rcode == dns.RcodeServerFailure {
		return a
	}
	a.reply = reply
	for _, rr := range reply.Answer {
		switch rr := rr.(type) {
		case *dns.A:
			a.addrs = append(a.addrs, netip.AddrFrom4([4]byte(rr.A.To4())))
		case *dns.AAAA:
			a.addrs = append(a.addrs, netip.AddrFrom16([16]byte(rr.AAAA)))
		}
	}
	return a
}
