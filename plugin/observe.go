package plugin

import (
	"slices"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/querylog"
	"github.com/activedns/activedns/internal/top"
	"github.com/activedns/activedns/plugin/internal/edge"
)

func init() { edge.OnAnswers(running.count) }

// count gives the queries of a group that has no site to the first.
func (p *process) count(a pipeline.Answers) {
	if sites := p.Sites(); len(sites) > 0 {
		site := admin.SiteOf(sites, a.Group)
		now := site.Now()
		site.Recent.Count(a, now)
		site.Ledger.Count(a, now)
	}
}

// QueryLogs implements admin.Backend.
func (p *process) QueryLogs() (sources []querylog.Source) {
	for _, l := range edge.QueryLogs() {
		switch i := slices.IndexFunc(sources, func(s querylog.Source) bool { return s.Path == l.Path }); {
		case l.Path == "":
		case i < 0:
			sources = append(sources, l.Source)
		default:
			sources[i].Bits4, sources[i].Bits6 = min(sources[i].Bits4, l.Bits4), min(sources[i].Bits6, l.Bits6)
		}
	}
	return sources
}

// Clients implements admin.Backend.
func (p *process) Clients() (clients top.Counts[string]) {
	counted := map[*querylog.File]bool{}
	for _, l := range edge.QueryLogs() {
		if clients == nil {
			clients = top.Counts[string]{}
		}
		if !counted[l.File] {
			counted[l.File] = true
			clients.Merge(l.File.Clients())
		}
	}
	return clients
}
