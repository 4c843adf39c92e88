package plugin

import (
	"context"
	"net/netip"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/policy"
	"github.com/activedns/activedns/plugin/internal/chain"
	"github.com/activedns/activedns/plugin/internal/host"
)

// stageOf returns nil for a server block that does not have that directive of ours.
func stageOf(config *dnsserver.Config, name string) pipeline.Stage {
	h, _ := config.Handler(name).(chain.Handler)
	return h.Stage
}

func policiesOf(config *dnsserver.Config) *policy.Stage {
	stage, _ := stageOf(config, "policy").(*policy.Stage)
	return stage
}

// Policies implements admin.Backend.
func (p *process) Policies() []policy.Report {
	return policy.Reports(host.Policies.All(), environ.Current().Now())
}

// Treatment implements admin.Backend.
func (p *process) Treatment(ctx context.Context, name string, client netip.Addr) (t admin.Treatment) {
	for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA} {
		entrance, found := p.enter(ctx, name, qtype, admin.Asker{Client: client})
		q := entrance.Query
		if client.IsValid() {
			t.Client, t.Group, t.Refused = client, q.Group, !entrance.Admitted
		} else {
			q.Client, q.Group = netip.Addr{}, ""
		}
		if !found || t.Refused {
			break
		}
		if b, steers := stageOf(entrance.Config, directive).(*block); steers && client.IsValid() {
			t.Site = b.siteName(q.Group)
		}
		if policiesOf(entrance.Config) == nil {
			break
		}
		hit, trials := policiesOf(entrance.Config).Judge(ctx, q)
		if hit != nil {
			trials = append([]*policy.Hit{hit}, trials...)
		}
		for _, hit := range trials {
			t.Add(hit.Finding())
		}
	}
	return t
}
