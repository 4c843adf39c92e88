package engine

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/table"
)

// trustFor is how long after the measurer's last word its table is still served.
// Nobody is watching those addresses from then on.
const trustFor = 90 * time.Second

// Duty is what a server is doing for the moment.
type Duty string

// The duties. A server that shares its table with no other always leads.
const (
	leading   Duty = "leading"   // it measures and monitors for all
	following Duty = "following" // it serves what the leader writes
	alone     Duty = "alone"     // it has lost the store, and watches what it serves
)

// post is a server's duty, and what it last heard from the leader. It is never changed.
type post struct {
	duty   Duty
	holder string
	pulse  pulse
	until  time.Time // of its trust in the leader
}

// pulse is what the leader tells the others besides the table.
type pulse struct {
	Withheld map[netip.AddrPort]string `json:"withheld"`
	Faults   [2]monitor.Faults         `json:"faults"`
	Work     Work                      `json:"work"`
}

func (e *Engine) leads() bool     { return e.keeper.post.Load().duty == leading }
func (e *Engine) following() bool { return e.keeper.post.Load().duty == following }

// faults returns those of whichever server does the watching.
func (e *Engine) faults(family table.Family, now time.Time) monitor.Faults {
	switch p := e.keeper.post.Load(); {
	case p.duty != following:
		return e.monitor.Faults(family)
	case now.After(p.until):
		return monitor.Faults{ICMP: true, TCP: true}
	default:
		return p.pulse.Faults[family]
	}
}

// doDuty runs the loops that the duty calls for, and changes them with it.
func (e *Engine) doDuty(ctx context.Context) {
	loops := map[Duty][]func(context.Context){
		leading: {e.monitor.Run, e.work, e.worker.Run, e.schedule, e.obey, e.chronicle},
		alone:   {e.monitor.Run, e.work},
	}
	for ctx.Err() == nil {
		duty := e.keeper.post.Load().duty
		term, end := context.WithCancel(ctx)
		var running sync.WaitGroup
		for _, loop := range loops[duty] {
			if e.cfg.Role != RoleServe { // the keeper may not have heard of a new role yet
				running.Go(func() { loop(term) })
			}
		}
		for ctx.Err() == nil && e.keeper.post.Load().duty == duty {
			select {
			case <-e.keeper.dutyChanged:
			case <-ctx.Done():
			}
		}
		end()
		running.Wait()
		e.queue.reset()
		e.roster.reset()
	}
}
