package policy

import (
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/policy"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/plugin/internal/host"
)

func init() {
	prometheus.MustRegister(collector{})
	host.ReportProblems(func() (problems []string) {
		for _, f := range feeds.All() {
			problems = append(problems, f.Problems()...)
		}
		return problems
	})
}

// counter is the hits of all policies of one name. It outlives a reload.
type counter struct {
	name string
	hits atomic.Uint64
}

var counters host.Shared[*counter]

func countHits(c *caddy.Controller, p *policy.Policy) {
	counters.Use(c,
		func(other *counter) bool { return other.name == p.Name },
		func() (*counter, error) { return &counter{name: p.Name}, nil },
		func(shared *counter) { p.Hits = &shared.hits })
}

func describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc(prometheus.BuildFQName(plugin.Namespace, directive, name), help, []string{"policy"}, nil)
}

var (
	hits    = describe("hits_total", "Queries that a policy has matched.")
	entries = describe("entries", "The names, networks and records of a policy.")
	unused  = describe("unused_lines", "Lines of a policy's lists and zones that cannot be used.")
	age     = describe("age_seconds", "How long ago the oldest of a policy's lists and zones was known to be current.")
	failing = describe("failing", "1 while the last try to update one of a policy's lists and zones has ended in an error.")
)

type collector struct{}

func (collector) Describe(descs chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{hits, entries, unused, age, failing} {
		descs <- desc
	}
}

func (collector) Collect(metrics chan<- prometheus.Metric) {
	edge.SyncCounts()
	for _, r := range policy.Reports(host.Policies.All(), environ.Current().Now()) {
		gauges := map[*prometheus.Desc]float64{entries: float64(r.Entries), unused: float64(r.Unused), age: float64(r.Age), failing: 0}
		if r.Error != "" {
			gauges[failing] = 1
		}
		for desc, value := range gauges {
			metrics <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, r.Name)
		}
		metrics <- prometheus.MustNewConstMetric(hits, prometheus.CounterValue, float64(r.Hits), r.Name)
	}
}
