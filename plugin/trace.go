package plugin

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/plugin/internal/edge"
)

// Trace implements admin.Backend. It sends a query down the client's own pipeline.
func (p *process) Trace(ctx context.Context, name string, qtype uint16, asker admin.Asker) (admin.Passage, error) {
	entrance, found := p.enter(ctx, name, qtype, asker)
	if !found {
		return admin.Passage{}, errors.New("no server block has that name in its zones, so it is refused")
	}
	var steps []pipeline.Step
	var mu sync.Mutex // a cache may ask in the background
	note := func(step pipeline.Step) {
		mu.Lock()
		defer mu.Unlock()
		steps = append(steps, step)
	}
	result, cause := entrance.Ask(ctx, note)
	if result.Why == pipeline.Steered { // to show where the owner's answer comes from
		entrance.Query.Unsteered = true
		entrance.Ask(ctx, note)
	}
	mu.Lock()
	defer mu.Unlock()
	return admin.Passage{Result: result, Cause: cause, Steps: steps}, nil
}

// enter finds the way of a query. With no client it is that of this host, or of a site's first group.
func (p *process) enter(ctx context.Context, name string, qtype uint16, asker admin.Asker) (edge.Entrance, bool) {
	entrance, found := edge.Enter(ctx, dns.Fqdn(name), qtype, cmp.Or(asker.Client, netip.AddrFrom4([4]byte{127, 0, 0, 1})))
	if !found || asker.Client.IsValid() {
		return entrance, found
	}
	b, _ := stageOf(entrance.Config, directive).(*block)
	if b == nil {
		entrance.Admitted = true
		return entrance, true
	}
	atSite := func(group string) bool { return b.siteName(group) == asker.Site }
	if !entrance.Admitted || asker.Site != "" && !atSite(entrance.Query.Group) {
		entrance.Query.Group, entrance.Admitted = b.groups[max(slices.IndexFunc(b.groups, atSite), 0)], true
	}
	return entrance, true
}
