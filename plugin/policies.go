package plugin

import (
	"cmp"
	"context"
	"net/netip"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/policy"
	"github.com/activedns/activedns/plugin/internal/chain"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/plugin/internal/host"
)

// policiesOf returns nil for a server block that has none.
func policiesOf(config *dnsserver.Config) *policy.Stage {
	h, _ := config.Handler("policy").(chain.Handler)
	stage, _ := h.Stage.(*policy.Stage)
	return stage
}

// Policies implements admin.Backend.
func (p *process) Policies() []policy.Report {
	return policy.Reports(host.Policies.All(), environ.Current().Now())
}

// Treatment implements admin.Backend.
func (p *process) Treatment(ctx context.Context, name string, client netip.Addr) (t admin.Treatment) {
	for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA} {
		entrance, found := edge.Enter(ctx, dns.Fqdn(name), qtype, cmp.Or(client, selfByUDP.AddrPort().Addr().Unmap()))
		q := entrance.Query
		if client.IsValid() {
			t.Client, t.Group, t.Refused = client, q.Group, !entrance.Admitted
		} else {
			q.Client, q.Group = netip.Addr{}, ""
		}
		if !found || t.Refused || policiesOf(entrance.Config) == nil {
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
