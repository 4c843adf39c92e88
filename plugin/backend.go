package plugin

import (
	"errors"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/service"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/plugin/internal/host"
)

// Sites implements admin.Backend.
func (p *process) Sites() []*admin.Site {
	if now := p.serving.Load(); now != nil {
		return now.reports
	}
	return nil
}

// SyncCounts implements admin.Backend.
func (p *process) SyncCounts() { edge.SyncCounts() }

// FastLane implements admin.Backend.
func (p *process) FastLane() admin.FastLane {
	active, aside := edge.LaneStatus()
	return admin.FastLane{Listeners: append([]string{}, active...), Aside: append([]string{}, aside...)}
}

// Zones implements admin.Backend.
func (p *process) Zones() []campus.Status {
	zones := []campus.Status{}
	for _, r := range host.Recursors() {
		zones = append(zones, r.Zones()...)
	}
	return zones
}

// Problems implements admin.Backend.
func (p *process) Problems() []string {
	problems := slices.Concat(service.Problems(), edge.Problems(), host.Problems())
	note := func(problem string) {
		if problem != "" && !slices.Contains(problems, problem) {
			problems = append(problems, problem)
		}
	}
	for _, r := range host.Recursors() {
		note(r.Problem())
		for _, z := range r.Zones() {
			note(z.Problem)
		}
	}
	return problems
}

// Flush implements admin.Backend. It goes from the last stage to the first, so that
// none is filled again by one that has not been flushed.
func (p *process) Flush(name string, subtree bool) (int, error) {
	match := func(other string) bool {
		other = strings.TrimSuffix(other, ".")
		return other == name || subtree && (name == "" || strings.HasSuffix(other, "."+name))
	}
	recursors, flushed := host.Recursors(), 0
	for _, r := range recursors {
		flushed += r.Flush(dns.Fqdn(name), subtree)
	}
	cached, found := edge.FlushCaches(match)
	if len(recursors) == 0 && !found {
		return 0, errors.New("this server has no recurse directive and no cache, so it has nothing to flush")
	}
	for _, site := range p.Sites() {
		site.Steering.Flush(match)
	}
	return flushed + cached, nil
}
