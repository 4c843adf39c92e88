package upstream

import (
	"container/list"
	"math"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
)

// How many resolutions may wait for the servers of one zone. The share shrinks
// as the zone shows that waiting is of no use, which keeps a flood of names in
// one zone from starving the others.
const (
	healthyShare = 1024
	quietShare   = 64 // after quietAfter with no reply
	// downShare is for after a resolution has heard from none of its servers. They may
	// have dropped that one name, so it leaves room for the hosts of a page.
	downShare  = 32
	quietAfter = time.Second

	// While more than crowd wait in all, none may wait for a zone that is down. And a
	// registered domain has one share for those of its zones that have yet to reply,
	// since its owner can make any number of them.
	crowd        = 2048
	crowdedShare = 128
	// Past crush, each newcomer ousts the resolution that has been late for longest.
	// However many zones a flood is spread over, those that reply keep their places.
	crush = 3072
)

// topic is the questions for one zone that its servers answer or drop together. Load
// balancers often answer A and drop other types (RFC 8906 section 3.1.2).
type topic struct {
	zone  string
	qtype uint16
}

func topicOf(zone string, qtype uint16) topic {
	switch qtype {
	case dns.TypeA, dns.TypeAAAA, dns.TypeHTTPS, dns.TypeDS, dns.TypeDNSKEY:
		return topic{zone, qtype}
	}
	return topic{zone, dns.TypeANY}
}

// load is the resolutions that wait on one topic.
type load struct {
	waiting int
	heard   time.Time // the last reply, or else the first query
	replied bool
}

// Pass is one resolution's place among those that wait for a zone.
type Pass struct {
	// Down says that the zone's servers were all silent when last asked for this type,
	// or for A.
	Down bool

	pool   *Pool
	topic  topic
	domain string
	since  time.Time
	late   *list.Element
}

// laggards holds a channel for each resolution whose first server is late, the oldest first.
type laggards struct {
	sync.Mutex
	list.List
}

// Enter admits a resolution to a zone, unless the zone has had its share. A
// lookup of a server is charged to the domain of the zone that names the server,
// its sponsor, so that a flood at one domain cannot use up another's share.
func (p *Pool) Enter(zone string, qtype uint16, sponsor string) (pass Pass, ok bool) {
	pass = Pass{pool: p, topic: topicOf(zone, qtype), domain: dnsname.Registered(dnsname.Plain(sponsor)), since: time.Now()}
	pass.Down = p.faulty(zoneServer{topic: pass.topic}) || qtype != dns.TypeA && p.faulty(zoneServer{topic: topic{zone, dns.TypeA}})
	if !p.admit(pass) {
		return pass, false
	}
	if p.waiting.Load() > crush {
		p.oust()
	}
	return pass, true
}

func (p *Pool) admit(pass Pass) bool {
	domains, topics := p.domains.lock(pass.domain), p.topics.lock(pass.topic)
	defer domains.Unlock()
	defer topics.Unlock()
	l := topics.entries[pass.topic]
	if l == nil {
		l = &load{heard: pass.since}
	}
	share, quiet := healthyShare, pass.since.Sub(l.heard) > quietAfter
	switch {
	case pass.Down:
		share = downShare
	case quiet:
		share = quietShare
	}
	inAll := int64(math.MaxInt64)
	if pass.Down || domains.entries[pass.domain] >= crowdedShare && (quiet || !l.replied) {
		inAll = crowd + 1
	}
	if l.waiting >= share || !addBelow(&p.waiting, inAll) {
		return false
	}
	l.waiting++
	topics.entries[pass.topic] = l
	domains.entries[pass.domain]++
	return true
}

// Crowded reports whether so many resolutions wait that places are scarce.
func (p *Pool) Crowded() bool { return p.waiting.Load() >= crowd }

// Lag returns a channel that is closed if the resolution is to give up its place.
func (pass *Pass) Lag() <-chan struct{} {
	if pass.late == nil {
		late := &pass.pool.laggards
		late.Lock()
		defer late.Unlock()
		pass.late = late.PushBack(make(chan struct{}))
	}
	return pass.late.Value.(chan struct{})
}

func (p *Pool) oust() {
	p.laggards.Lock()
	defer p.laggards.Unlock()
	if oldest := p.laggards.Front(); oldest != nil {
		close(p.laggards.Remove(oldest).(chan struct{}))
	}
}

// heardFrom notes a reply from one of a zone's servers.
func (p *Pool) heardFrom(about topic) {
	p.faults.Delete(zoneServer{topic: about})
	if about.qtype != dns.TypeA {
		p.faults.Delete(zoneServer{topic: topic{about.zone, dns.TypeA}})
	}
	topics := p.topics.lock(about)
	defer topics.Unlock()
	if l := topics.entries[about]; l != nil {
		l.heard, l.replied = time.Now(), true
	}
}

// Leave gives the place back. If the resolution heard nothing, and no other has
// since it entered, the topic is down until its next reply; Leave reports that.
func (pass *Pass) Leave(silent bool) (down bool) {
	p := pass.pool
	if pass.late != nil {
		p.laggards.Lock()
		p.laggards.Remove(pass.late) // unless it has been ousted
		p.laggards.Unlock()
	}
	domains, topics := p.domains.lock(pass.domain), p.topics.lock(pass.topic)
	l := topics.entries[pass.topic]
	down = silent && !l.heard.After(pass.since)
	p.waiting.Add(-1)
	l.waiting--
	if l.waiting == 0 {
		delete(topics.entries, pass.topic)
	}
	domains.entries[pass.domain]--
	if domains.entries[pass.domain] == 0 {
		delete(domains.entries, pass.domain)
	}
	topics.Unlock()
	domains.Unlock()
	if down {
		p.faults.Put(zoneServer{topic: pass.topic}, fault{p.now().Add(downMemory)})
	}
	return down
}
