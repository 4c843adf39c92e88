package stock

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/file"
	"github.com/coredns/coredns/plugin/file/tree"
	"github.com/coredns/coredns/plugin/hosts"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/server/advice"
	"github.com/activedns/activedns/plugin/internal/chain"
)

// Poller is a stage whose plugin loads new data without telling anyone.
type Poller interface {
	// Poll ends the leases that rest on older data.
	Poll()
}

// watched is such a stage. These plugins swap their data in whole, so its address
// tells one version from the next.
type watched[Version comparable] struct {
	chain.Plugin
	zones plugin.Zones // outside which its data does not matter
	read  func() []Version
	// changed, if it is set, is told of new data, on a goroutine of its own.
	changed func()

	last    atomic.Pointer[[]Version]
	changes atomic.Uint64
}

func watch[Version comparable](p chain.Plugin, zones plugin.Zones, read func() []Version) *watched[Version] {
	p.Grant = grant
	w := &watched[Version]{Plugin: p, zones: zones, read: read}
	w.last.Store(new(read()))
	return w
}

func (w *watched[Version]) Resolve(ctx context.Context, q pipeline.Query) (pipeline.Result, error) {
	if !w.zones.Contains(q.Msg.Question[0].Name) {
		return w.Plugin.Resolve(ctx, q)
	}
	unchanged := pipeline.While(&w.changes)
	result, err := w.Plugin.Resolve(ctx, q)
	w.Poll() // once any client has been told the new data, none is told the old
	result.Lease.Narrow(pipeline.Lease{Terms: []pipeline.Term{unchanged}})
	return result, err
}

func (w *watched[Version]) Poll() {
	if now, last := w.read(), w.last.Load(); !slices.Equal(now, *last) {
		w.changes.Add(1)
		if w.last.CompareAndSwap(last, &now) && w.changed != nil {
			go w.changed()
		}
	}
}

func watchHosts(p chain.Plugin) pipeline.Stage {
	h, data := p.Handler.(hosts.Hosts), field(p.Handler, "hmap")
	// It gives the names of addresses whatever its zones are.
	w := watch(p, append(plugin.Zones{"arpa."}, h.Origins...), func() []*hosts.Map {
		h.RLock()
		defer h.RUnlock()
		return []*hosts.Map{data.Interface().(*hosts.Map)}
	})
	path := field(p.Handler, "path").String()
	w.changed = func() { // the first load comes after this, and is a change too
		if warning := advice.Hosts(path); warning != "" {
			clog.Warning(warning)
		}
	}
	return w
}

// zoneSet is that of auto, whose zones come and go with their files.
type zoneSet interface {
	Origins() []string
	Names() []string
	Zones(name string) *file.Zone
}

func watchZones(p chain.Plugin) pipeline.Stage {
	zones := field(p.Handler, "Zones").Interface()
	if set, ok := zones.(zoneSet); ok {
		return watch(p, set.Origins(), func() []*tree.Tree { return trees(set.Names(), set.Zones) })
	}
	fixed := zones.(file.Zones)
	return watch(p, fixed.Names, func() []*tree.Tree {
		return trees(fixed.Names, func(name string) *file.Zone { return fixed.Z[name] })
	})
}

// trees has nil for a zone that has expired, or has just been removed.
func trees(names []string, find func(string) *file.Zone) []*tree.Tree {
	all := make([]*tree.Tree, len(names))
	for i, name := range names {
		if zone := find(name); zone != nil {
			zone.RLock()
			if !zone.Expired {
				all[i] = zone.Tree
			}
			zone.RUnlock()
		}
	}
	return all
}
