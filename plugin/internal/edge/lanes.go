package edge

import (
	"slices"
	"strings"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/lane"
	"github.com/activedns/activedns/internal/listen"
	"github.com/activedns/activedns/internal/service"
)

// listener is the lane's sockets at one address, and the instance that they serve.
// They outlive it, so that a reload loses no query.
type listener struct {
	*lane.Sockets
	owner *instance
}

func (inst *instance) newLane(server *dnsserver.Server) *lane.Lane {
	l := lane.New(inst.replies(), inst.handler(server), inst.classes, inst.cookies, inst.now)
	l.Proxies = inst.proxiesAt[server.Addr]
	return l
}

// attach is called for each plain UDP socket, CoreDNS's or ours, once all of them are open.
func (inst *instance) attach(server *dnsserver.Server, theirs int) dns.DecorateWriter {
	running.Lock()
	defer running.Unlock()
	if inst.released || inst.noLane != "" {
		return nil
	}
	at := running.listeners[server.Addr]
	if at == nil || at.owner != inst {
		l := inst.newLane(server)
		if at != nil {
			at.HandOver(l, theirs)
		} else if sockets, err := lane.Listen(l, strings.TrimPrefix(server.Addr, "dns://"), theirs, service.ListenPacket); err == nil {
			at = &listener{Sockets: sockets}
		} else {
			inst.Notes = append(inst.Notes, "its sockets cannot be opened: "+err.Error())
			return nil
		}
		at.owner, inst.lanes, running.listeners[server.Addr] = inst, append(inst.lanes, l), at
	}
	// This runs for each query that reaches CoreDNS's own socket after all.
	return func(w dns.Writer) dns.Writer {
		at.Strayed()
		return w
	}
}

// release waits for the queries that our sockets have given this instance, which CoreDNS
// knows nothing of, and closes the sockets that no later one has taken over.
func (inst *instance) release() error {
	running.Lock()
	inst.released = true
	running.forget(func(other *instance) bool { return other == inst })
	var left []*listener
	for addr, at := range running.listeners {
		if at.owner == inst {
			delete(running.listeners, addr)
			at.StopReading(service.PassedOn())
			left = append(left, at)
		}
	}
	running.Unlock()

	began := time.Now()
	inst.closeSockets()
	for (inst.busy.Load() > 0 || slices.ContainsFunc(inst.lanes, (*lane.Lane).Busy)) && time.Since(began) < listen.DrainWait {
		time.Sleep(5 * time.Millisecond)
	}
	for _, at := range left {
		at.Close()
	}
	for _, queue := range queues {
		queue.Sync(syncWait)
	}
	unsettled.settle()
	return nil
}
