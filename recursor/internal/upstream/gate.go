package upstream

import (
	"math"
	"time"

	"github.com/activedns/activedns/internal/dnsname"
)

// How many resolutions may wait for the servers of one zone. The share shrinks
// as the zone shows that waiting is of no use, which keeps a flood of names in
// one zone from starving the others.
const (
	healthyShare = 1024
	quietShare   = 64 // after quietAfter with no reply
	downShare    = 4  // after a resolution has heard from none of its servers
	quietAfter   = time.Second

	// While more than crowd wait in all, a registered domain has one share for all
	// its zones, since its owner can make any number of them.
	crowd        = 2048
	crowdedShare = 128
)

// load is the resolutions that wait for one zone.
type load struct {
	waiting int
	heard   time.Time // the last reply, or else the first query
}

// Pass is one resolution's place among those that wait for a zone.
type Pass struct {
	// Down says that the zone's servers were all silent when last asked.
	Down bool

	pool         *Pool
	zone, domain string
	since        time.Time
}

// Enter admits a resolution to a zone, unless the zone has had its share. A
// lookup of a server is charged to the domain of the zone that names the server,
// its sponsor, so that a flood at one domain cannot use up another's share.
func (p *Pool) Enter(zone, sponsor string) (pass Pass, ok bool) {
	pass = Pass{Down: p.faulty(zoneServer{zone: zone}), pool: p, zone: zone, domain: dnsname.Registered(dnsname.Plain(sponsor)), since: time.Now()}
	domains, zones := p.domains.lock(pass.domain), p.zones.lock(zone)
	defer domains.Unlock()
	defer zones.Unlock()
	l := zones.entries[zone]
	if l == nil {
		l = &load{heard: pass.since}
	}
	share := healthyShare
	switch {
	case pass.Down:
		share = downShare
	case pass.since.Sub(l.heard) > quietAfter:
		share = quietShare
	}
	inAll := int64(math.MaxInt64)
	if domains.entries[pass.domain] >= crowdedShare {
		inAll = crowd + 1
	}
	if l.waiting >= share || !addBelow(&p.waiting, inAll) {
		return pass, false
	}
	l.waiting++
	zones.entries[zone] = l
	domains.entries[pass.domain]++
	return pass, true
}

// heardFrom notes a reply from one of a zone's servers.
func (p *Pool) heardFrom(zone string) {
	p.faults.Delete(zoneServer{zone: zone})
	zones := p.zones.lock(zone)
	defer zones.Unlock()
	if l := zones.entries[zone]; l != nil {
		l.heard = time.Now()
	}
}

// Leave gives the place back. If the resolution heard nothing, and no other has
// since it entered, the zone is down until its next reply; Leave reports that.
func (pass Pass) Leave(silent bool) (down bool) {
	p := pass.pool
	domains, zones := p.domains.lock(pass.domain), p.zones.lock(pass.zone)
	l := zones.entries[pass.zone]
	down = silent && !l.heard.After(pass.since)
	p.waiting.Add(-1)
	l.waiting--
	if l.waiting == 0 {
		delete(zones.entries, pass.zone)
	}
	domains.entries[pass.domain]--
	if domains.entries[pass.domain] == 0 {
		delete(domains.entries, pass.domain)
	}
	zones.Unlock()
	domains.Unlock()
	if down {
		p.faults.Put(zoneServer{zone: pass.zone}, fault{p.now().Add(routeMemory)})
	}
	return down
}
