package upstream

import "time"

// How many resolutions may wait for the servers of one zone. The share shrinks
// as the zone shows that waiting is of no use, which keeps a flood of names in
// one zone from starving the others.
const (
	healthyShare = 1024
	crowdedShare = 128 // while more than crowd wait in all
	quietShare   = 64  // after quietAfter with no reply
	downShare    = 4   // after a resolution has heard from none of its servers

	crowd      = 2048
	quietAfter = time.Second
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

	pool  *Pool
	zone  string
	since time.Time
}

// Enter admits a resolution to a zone, unless the zone has had its share.
func (p *Pool) Enter(zone string) (pass Pass, ok bool) {
	pass = Pass{Down: p.faulty(post{zone: zone}), pool: p, zone: zone, since: time.Now()}
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.zones[zone]
	if l == nil {
		l = &load{heard: pass.since}
		p.zones[zone] = l
	}
	share := healthyShare
	switch {
	case pass.Down:
		share = downShare
	case pass.since.Sub(l.heard) > quietAfter:
		share = quietShare
	case p.waiting > crowd:
		share = crowdedShare
	}
	if l.waiting >= share {
		return pass, false
	}
	l.waiting++
	p.waiting++
	return pass, true
}

// Leave gives the place back. If the resolution heard nothing, and no other has
// since it entered, the zone is down until its next reply; Leave reports that.
func (pass Pass) Leave(silent bool) (down bool) {
	p := pass.pool
	p.mu.Lock()
	l := p.zones[pass.zone]
	down = silent && !l.heard.After(pass.since)
	p.waiting--
	if l.waiting--; l.waiting == 0 {
		delete(p.zones, pass.zone)
	}
	p.mu.Unlock()
	if down {
		p.faults.Put(post{zone: pass.zone}, fault{p.now().Add(routeMemory)})
	}
	return down
}
