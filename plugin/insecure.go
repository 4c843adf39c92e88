package plugin

import (
	"slices"
	"sync"

	"github.com/activedns/activedns/plugin/internal/host"
)

// insecure is the negative trust anchors that the recursors were last given.
var insecure struct {
	sync.Mutex
	names []string
}

// ApplyOrders implements admin.Backend. The recursors belong to no site, so the
// anchors of every site hold for all.
func (p *process) ApplyOrders() {
	insecure.Lock()
	defer insecure.Unlock()
	var names []string
	for _, site := range p.Sites() {
		names = append(names, site.Orders.Rules().Insecure()...)
	}
	slices.Sort(names)
	names, before := slices.Compact(names), insecure.names
	if slices.Equal(names, before) {
		return
	}
	insecure.names = names
	host.SetInsecure(names)
	for _, name := range slices.Concat(before, names) {
		if !slices.Contains(before, name) || !slices.Contains(names, name) {
			_, _ = p.Flush(name, true) // there may be no cache
		}
	}
}
