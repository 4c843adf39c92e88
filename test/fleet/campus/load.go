package campus

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

const (
	// clients have a port each, so that every socket of a server gets queries.
	clients = 8
	// maxQueries bounds a load that nobody stops.
	maxQueries = 10_000_000
)

// Outcome is what became of a query.
type Outcome uint8

// The outcomes.
const (
	Lost    Outcome = iota // no reply
	Failed                 // SERVFAIL
	Wrong                  // an address that does not serve the name, or is banned
	Passed                 // the owner's answer
	Steered                // the near host
	Other                  // the right reply for a name that has no address
)

// Dial connects to the server's DNS port.
func (s *Server) Dial(network string) (*dns.Conn, error) {
	conn, err := s.c.Net.Dial(context.Background(), network, s.Host+":53")
	return &dns.Conn{Conn: conn}, err
}

// Ask asks once, over UDP.
func (s *Server) Ask(site Site) Outcome { return s.AskOver("udp", site) }

// AskOver asks once, on a connection of its own.
func (s *Server) AskOver(network string, site Site) Outcome {
	conn, err := s.Dial(network)
	if err != nil {
		s.lastLoss.Store(&err)
		return Lost
	}
	defer conn.Close()
	return s.ask(conn, site)
}

// AskFrom returns the addresses that a client at a loopback address is given, or none.
func (s *Server) AskFrom(client, name string) (addrs []netip.Addr) {
	asker := dns.Client{Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(client)}}, Timeout: dnsclient.StubWait}
	_ = s.c.Net.Inside(func() error {
		reply, _, err := asker.Exchange(new(dns.Msg).SetQuestion(name+".", dns.TypeA), s.Host+":53")
		if err == nil {
			addrs = dnsclient.Addresses(reply, dns.TypeA)
		}
		return err
	})
	return addrs
}

// Gives reports whether each of the sites gets that outcome.
func (s *Server) Gives(want Outcome, sites ...Site) bool {
	return !slices.ContainsFunc(sites, func(site Site) bool { return s.Ask(site) != want })
}

// ask takes a site with no hosts to be a name that does not exist.
func (s *Server) ask(conn *dns.Conn, site Site) Outcome {
	asked := time.Now()
	reply, _, err := (&dns.Client{Timeout: dnsclient.StubWait}).ExchangeWithConn(new(dns.Msg).SetQuestion(site.Name+".", dns.TypeA), conn)
	if err != nil {
		s.lastLoss.Store(&err)
		return Lost
	}
	if reply.Rcode == dns.RcodeServerFailure {
		return Failed
	}
	if !site.Far.IsValid() && reply.Rcode == dns.RcodeNameError {
		return Other
	}
	return s.c.judge(site, dnsclient.Addresses(reply, dns.TypeA), asked)
}

// Tally sums up some queries.
type Tally struct {
	Outcomes [Other + 1]int
	Times    []time.Duration // of those for sites
	Again    int             // asked twice, since a TCP connection was closed
}

// Add adds another tally.
func (t *Tally) Add(more Tally) {
	for outcome, n := range more.Outcomes {
		t.Outcomes[outcome] += n
	}
	t.Times, t.Again = append(t.Times, more.Times...), t.Again+more.Again
}

// Percentile returns the time within which that share of the queries ended.
func (t Tally) Percentile(percent int) time.Duration {
	if len(t.Times) == 0 {
		return 0
	}
	slices.Sort(t.Times)
	return t.Times[(len(t.Times)-1)*percent/100].Round(10 * time.Microsecond)
}

func (t Tally) String() string {
	o := t.Outcomes
	return fmt.Sprintf("%d steered, %d passed, %d NXDOMAIN, %d SERVFAIL, %d lost, %d wrong, %d asked again; median %v, 99%% within %v, slowest %v",
		o[Steered], o[Passed], o[Other], o[Failed], o[Lost], o[Wrong], t.Again, t.Percentile(50), t.Percentile(99), t.Percentile(100))
}

// Load is a stream of queries to one server.
type Load struct {
	server *Server
	gate   sync.RWMutex // each query holds it

	mu    sync.Mutex
	tally Tally
}

// Load asks for the sites at about that rate until EndLoads or the test's end. One
// query in twenty goes over TCP, and one is for a name that nobody has asked before.
func (s *Server) Load(perSecond int, sites ...Site) *Load {
	l := &Load{server: s}
	ended := make(chan struct{})
	var running sync.WaitGroup
	s.c.loads = append(s.c.loads, func() {
		close(ended)
		running.Wait()
	})
	s.c.t.Cleanup(s.c.EndLoads)
	for range clients {
		conn, err := s.Dial("udp")
		s.c.must(err)
		running.Go(func() {
			defer conn.Close()
			for range maxQueries / clients {
				select {
				case <-time.After(rand.N(2 * clients * time.Second / time.Duration(perSecond))):
					l.query(conn, sites[rand.N(len(sites))])
				case <-ended:
					return
				}
			}
		})
	}
	return l
}

// EndLoads ends every load, once its queries in flight have ended.
func (c *Campus) EndLoads() {
	for _, end := range c.loads {
		end()
	}
	c.loads = nil
}

func (l *Load) query(conn *dns.Conn, site Site) {
	if !l.gate.TryRLock() {
		return
	}
	defer l.gate.RUnlock()
	var outcome Outcome
	began, again := time.Now(), 0
	switch rand.N(20) {
	case 0:
		// A reload closes TCP connections, and a client then asks again (RFC 7766, 6.2.4).
		outcome = l.server.AskOver("tcp", site)
		if outcome == Lost && time.Since(began) < dnsclient.StubWait {
			outcome, again = l.server.AskOver("tcp", site), 1
		}
	case 1:
		site = Site{Name: fmt.Sprintf("n%x.%s", rand.Uint64(), site.Name)}
		fallthrough
	default:
		outcome = l.server.ask(conn, site)
	}
	took := time.Since(began)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tally.Again += again
	l.tally.Outcomes[outcome]++
	if site.Far.IsValid() {
		l.tally.Times = append(l.tally.Times, took)
	}
}

// Without runs do once the queries in flight have ended, and sends none meanwhile.
func (l *Load) Without(do func()) {
	l.gate.Lock()
	defer l.gate.Unlock()
	do()
}

// Take returns the queries since the last Take.
func (l *Load) Take() (taken Tally) {
	l.Without(func() { taken, l.tally = l.tally, Tally{} })
	return taken
}
