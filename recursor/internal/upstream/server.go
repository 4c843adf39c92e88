package upstream

import (
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"
)

const (
	// serverMemory is how long a measurement or a fault counts. After it the
	// server is a stranger again, and gets another chance.
	serverMemory = 10 * time.Minute
	downMemory   = time.Minute
	// strangerRank is the range in which an unmeasured server is ranked at random,
	// so that each is tried before long.
	strangerRank = 100 * time.Millisecond
	lameRank     = 2 * maxWait
	// How long a server has before the next one is asked as well.
	minPatience      = 100 * time.Millisecond
	strangerPatience = 350 * time.Millisecond
	maxPatience      = 700 * time.Millisecond

	serverSize     = 120
	zoneServerSize = 64
)

// server is what is known of one address.
type server struct {
	expires time.Time

	mu             sync.Mutex
	rtt, variation time.Duration // smoothed as in RFC 6298; zero until measured
	guessed        bool          // rtt stands for a reply that did not come
	noEDNS         bool
}

func (*server) Size() int { return serverSize }

// zoneServer is one server's work for one zone. With a type and no address, it is
// that of all its servers on one topic.
type zoneServer struct {
	topic
	addr netip.AddrPort
}

// fault marks a server, or a zone, that has failed.
type fault struct{ expires time.Time }

func (fault) Size() int { return 24 }

func (p *Pool) known(addr netip.AddrPort) *server {
	if s := p.servers.Get(addr); s != nil && p.now().Before(s.expires) {
		return s
	}
	return nil
}

func (p *Pool) server(addr netip.AddrPort) *server {
	s := p.known(addr)
	if s == nil {
		s = &server{expires: p.now().Add(serverMemory)}
		p.servers.Put(addr, s)
	}
	return s
}

// Rank returns a server's place in the order of asking, lowest first, and how
// long to wait for it before asking another.
func (p *Pool) Rank(zone string, addr netip.AddrPort) (rank, patience time.Duration) {
	rank, patience = rand.N(strangerRank), strangerPatience
	if s := p.known(addr); s != nil {
		s.mu.Lock()
		if s.rtt > 0 {
			rank = s.rtt + rand.N(s.rtt/4+time.Millisecond) // near equals share the load
			if !s.guessed {
				patience = min(max(s.rtt*3/2+4*s.variation, minPatience), maxPatience)
			}
		}
		s.mu.Unlock()
	}
	if p.faulty(zoneServer{topic{zone: zone}, addr}) {
		rank += lameRank
	}
	return rank, patience
}

// Late notes that a server has not replied within this time.
func (p *Pool) Late(addr netip.AddrPort, waited time.Duration) { p.server(addr).slowerThan(waited) }

// Lame ranks a server last for a zone that it serves badly or not at all.
func (p *Pool) Lame(zone string, addr netip.AddrPort) {
	if key := (zoneServer{topic{zone: zone}, addr}); !p.faulty(key) {
		p.faults.Put(key, fault{p.now().Add(serverMemory)})
	}
}

func (p *Pool) faulty(key zoneServer) bool { return p.now().Before(p.faults.Get(key).expires) }

func (s *server) measure(rtt time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.rtt == 0 || s.guessed {
		s.rtt, s.variation, s.guessed = max(rtt, 1), rtt/2, false
		return
	}
	s.variation += ((s.rtt - rtt).Abs() - s.variation) / 4
	s.rtt += (rtt - s.rtt) / 8
}

// slowerThan at most doubles a measured time, so that one lost packet does not
// banish a good server.
func (s *server) slowerThan(waited time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.rtt > 0 {
		waited = min(waited, 2*s.rtt+minPatience/4)
	}
	s.rtt, s.guessed = max(s.rtt, waited), true
}

func (s *server) takesEDNS() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.noEDNS
}

func (s *server) dropEDNS() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.noEDNS = true
}
