package plugin

import (
	"sync/atomic"

	coredns "github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/table"
)

var (
	steeredQueries, passedQueries atomic.Uint64

	evictions = newEvictionCounter()

	saved = promauto.NewHistogramVec(prometheus.HistogramOpts{
		Namespace: coredns.Namespace, Subsystem: directive, Name: "rtt_saved_seconds",
		Help:    "The mean RTT of the owner's addresses less ours, over steered answers.",
		Buckets: []float64{0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5},
	}, []string{"family"})
	savedByFamily = [...]prometheus.Observer{
		table.IPv4: saved.WithLabelValues(table.IPv4.String()),
		table.IPv6: saved.WithLabelValues(table.IPv6.String()),
	}

	_ = registerCollector()
)

func newEvictionCounter() *prometheus.CounterVec {
	counter := promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: coredns.Namespace, Subsystem: directive, Name: "evictions_total",
		Help: "Addresses that could be served for a name and no longer can, by reason.",
	}, []string{"reason"})
	for _, reason := range table.Reasons() {
		counter.WithLabelValues(string(reason))
	}
	return counter
}

func countEviction(eviction table.Eviction) {
	evictions.WithLabelValues(string(eviction.Reason)).Inc()
}

// collector reads the engine's status when it is scraped.
type collector struct {
	queries, names, addresses, suspended, faults, queued, problems *prometheus.Desc
}

func registerCollector() collector {
	describe := func(name, help string, labels ...string) *prometheus.Desc {
		return prometheus.NewDesc(prometheus.BuildFQName(coredns.Namespace, directive, name), help, labels, nil)
	}
	c := collector{
		queries:   describe("queries_total", "Queries, by whether the table chose their addresses.", "result"),
		names:     describe("names", "Names in the table, by state.", "state"),
		addresses: describe("addresses", "Addresses in the table, once for each name, by state.", "state"),
		suspended: describe("steering_suspended", "1 while a family is not steered because none of our probes get through."),
		faults:    describe("probe_fault", "1 while probes of this kind fail through our own network.", "family", "method"),
		queued:    describe("queued", "Records that wait for the worker, or are being worked on."),
		problems:  describe("problems", "The number of problems that status lists."),
	}
	prometheus.MustRegister(c)
	return c
}

func (c collector) Describe(descs chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{c.queries, c.names, c.addresses, c.suspended, c.faults, c.queued, c.problems} {
		descs <- desc
	}
}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	var s engine.Status
	if e := running.engine.Load(); e != nil {
		s = e.Status()
	}
	gauge := func(desc *prometheus.Desc, value int, labels ...string) {
		metrics <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
	}
	metrics <- prometheus.MustNewConstMetric(c.queries, prometheus.CounterValue, float64(steeredQueries.Load()), "steered")
	metrics <- prometheus.MustNewConstMetric(c.queries, prometheus.CounterValue, float64(passedQueries.Load()), "passed")
	gauge(c.names, s.Names.Steered, "steered")
	gauge(c.names, s.Names.Unchanged, "unchanged")
	gauge(c.names, s.Names.LeftAlone, "left_alone")
	gauge(c.names, s.Names.Pending, "pending")
	gauge(c.addresses, s.Addresses.Served, "served")
	gauge(c.addresses, s.Addresses.Proven, "proven")
	gauge(c.addresses, s.Addresses.Failed, "failed")
	gauge(c.addresses, s.Addresses.Unproven, "unproven")
	gauge(c.queued, s.Queued)
	gauge(c.problems, len(s.Problems)+len(running.Problems()))
	suspended := false
	for _, family := range s.Families {
		suspended = suspended || family.Suspended
		gauge(c.faults, bit(family.ICMPFault), family.Family, "icmp")
		gauge(c.faults, bit(family.TCPFault), family.Family, "tcp")
	}
	gauge(c.suspended, bit(suspended))
}

func bit(set bool) int {
	if set {
		return 1
	}
	return 0
}
