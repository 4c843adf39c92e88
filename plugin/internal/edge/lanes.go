package edge

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/lane"
)

// drainWait is how long queries in the pipeline may hold up its end, as in CoreDNS.
const drainWait = 5 * time.Second

// listener is the lane's sockets at one address, and the instance that they serve.
// They outlive it, so that a reload loses no query.
type listener struct {
	*lane.Sockets
	owner *instance
}

// attach is called for each of CoreDNS's own UDP sockets, once all of them are open.
func (inst *instance) attach(server *dnsserver.Server, theirs int) dns.DecorateWriter {
	running.Lock()
	defer running.Unlock()
	if inst.released || inst.noLane != "" {
		return nil
	}
	at := running.listeners[server.Addr]
	if at == nil || at.owner != inst {
		// This is the context that CoreDNS makes for each query.
		ctx := context.WithValue(context.WithValue(context.Background(), dnsserver.Key{}, server), dnsserver.LoopKey{}, 0)
		l := lane.New(dns.HandlerFunc(func(w dns.ResponseWriter, r *dns.Msg) { server.ServeDNS(ctx, w, r) }), inst.classes, inst.now)
		if at != nil {
			at.HandOver(l, theirs)
		} else if sockets, err := lane.Listen(l, strings.TrimPrefix(server.Addr, "dns://"), theirs); err == nil {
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

// release waits for the queries that the lanes have given this instance, which CoreDNS
// knows nothing of, and closes the sockets that no later one has taken over.
func (inst *instance) release() error {
	running.Lock()
	inst.released = true
	running.forget(func(other *instance) bool { return other == inst })
	var left []*listener
	for addr, at := range running.listeners {
		if at.owner == inst {
			delete(running.listeners, addr)
			at.StopReading()
			left = append(left, at)
		}
	}
	running.Unlock()

	for began := time.Now(); slices.ContainsFunc(inst.lanes, (*lane.Lane).Busy) && time.Since(began) < drainWait; {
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
