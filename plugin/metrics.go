package plugin

import (
	"sync"

	coredns "github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/fleet"
	"github.com/activedns/activedns/internal/orders"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/table"
)

func init() { prometheus.MustRegister(collector{}) }

// collector reads the engines when it is scraped. It gives the same series whether or not
// one is running, and where there are several sites, each has a label.
type collector struct{}

// Describe promises nothing, since a reload may add that label.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (collector) Collect(metrics chan<- prometheus.Metric) {
	edge.SyncCounts()
	now, problems := running.serving.Load(), running.Problems()
	if now == nil {
		scrape{to: metrics}.all(&newSlot().counters, admin.Status{Problems: problems}, admin.Counts{})
		return
	}
	var reading sync.WaitGroup
	for i, site := range now.reports {
		out := scrape{to: metrics}
		if len(now.reports) > 1 {
			out.site = prometheus.Labels{"site": site.Name()}
		}
		reading.Go(func() {
			status := site.Status()
			status.Problems = append(status.Problems, problems...)
			out.all(&now.sites[i].slot.counters, status, site.Counts())
		})
	}
	reading.Wait()
}

// scrape takes the series of one site.
type scrape struct {
	to   chan<- prometheus.Metric
	site prometheus.Labels
}

func (out scrape) all(done *counters, s admin.Status, c admin.Counts) {
	out.answers(done, s)
	out.orders(s.Orders)
	out.totals(s.Totals)
	out.worker(s.Work, c)
	out.monitor(s.Families, c)

	out.gauge("store_up", "1 while the store can be read and written.")(bit(c.StoreUp))
	duty := out.gauge("duty", "1 for what this server is doing in its fleet.", "duty")
	for _, d := range []fleet.Duty{fleet.Leading, fleet.Following, fleet.Alone} {
		duty(bit(s.Duty == d), string(d))
	}
}

func (out scrape) answers(done *counters, s admin.Status) {
	queries := out.counter("queries_total", "Queries, by whether the table chose their addresses.", "result")
	queries(done.steered.Load(), "steered")
	queries(done.passed.Load(), "passed")
	evictions := out.counter("evictions_total", "Addresses that could be served for a name and no longer can, by reason.", "reason")
	for reason, count := range done.evictions {
		evictions(count.Load(), string(reason))
	}
	desc := out.describe("rtt_saved_seconds", "The mean RTT of the owner's addresses less ours, over steered answers.", []string{"family"})
	for family, histogram := range done.saved {
		var read dto.Metric
		_ = histogram.Write(&read) // it has no exemplar to be wrong
		h, buckets := read.GetHistogram(), map[float64]uint64{}
		for _, bucket := range h.GetBucket() {
			buckets[bucket.GetUpperBound()] = bucket.GetCumulativeCount()
		}
		out.to <- prometheus.MustNewConstHistogram(desc, h.GetSampleCount(), h.GetSampleSum(), buckets, table.Family(family).String())
	}
	out.gauge("shadow", "1 in shadow mode, where no answer is changed.")(bit(s.Mode == "shadow"))
	out.gauge("problems", "The number of problems that status lists.")(float64(len(s.Problems)))
}

func (out scrape) orders(inForce []orders.Order) {
	counts, paused := map[orders.Action]float64{}, false
	for _, order := range inForce {
		counts[order.Action]++
		paused = paused || order.Subject == orders.Subject{Action: orders.Pause}
	}
	gauge := out.gauge("orders", "Operators' pauses and evictions that are in force.", "action")
	gauge(counts[orders.Pause], string(orders.Pause))
	gauge(counts[orders.Evict], string(orders.Evict))
	out.gauge("paused", "1 while an operator has paused all names.")(bit(paused))
}

func (out scrape) totals(c admin.Totals) {
	names := out.gauge("names", "Names in the table, by state.", "state")
	names(float64(c.Names.Steered), "steered")
	names(float64(c.Names.Unchanged), "unchanged")
	names(float64(c.Names.LeftAlone), "left_alone")
	names(float64(c.Names.Pending), "pending")
	addresses := out.gauge("addresses", "Addresses in the table, once for each name, by state.", "state")
	addresses(float64(c.Addresses.Served), "served")
	addresses(float64(c.Addresses.Proven), "proven")
	addresses(float64(c.Addresses.Failed), "failed")
	addresses(float64(c.Addresses.Unproven), "unproven")
	rtt := out.gauge("service_rtt_seconds", "The mean RTT over the steered records, of the owner's addresses and of ours.", "answer")
	rtt(float64(c.OwnerRTT)/1000, "owner")
	rtt(float64(c.ServedRTT)/1000, "steered")
}

// worker labels nothing by resolver, since one may be written as a domain name.
func (out scrape) worker(w fleet.Work, c admin.Counts) {
	out.gauge("queued", "Records that wait for the worker, or are being worked on.")(float64(w.Queued))
	out.counter("resolver_queries_total", "Queries to the public resolvers.")(c.Asked)
	out.counter("resolver_answers_total", "Answers from the public resolvers.")(c.Answered)
	var slowed float64
	for _, r := range w.Resolvers {
		slowed += bit(r.Slowed)
	}
	resolvers := out.gauge("resolvers", "Public resolvers, by whether they keep up with our queries.", "state")
	resolvers(float64(len(w.Resolvers))-slowed, "healthy")
	resolvers(slowed, "slowed")

	subnets := out.counter("ecs_queries_total", "Queries of discover ecs to name servers, by their replies.", "result")
	subnets(c.Discovered.Tailored, "tailored")
	subnets(c.Discovered.Untailored, "untailored")
	subnets(c.Discovered.Failed, "failed")
	out.counter("ecs_finds_total", "Replies to those that held a new address.")(c.Discovered.Finds)

	probes := out.counter("probes_total", "Probes of the worker and the monitor, by how they ended.", "method", "result")
	for method, o := range map[string]probe.Outcomes{"icmp": c.Probes.Pings, "tcp": c.Probes.Handshakes, "http": c.Probes.Heads} {
		probes(o.Answered, method, "answered")
		probes(o.Failed, method, "failed")
		probes(o.Unsent, method, "unsent")
	}
}

func (out scrape) monitor(families []admin.Family, c admin.Counts) {
	checks := out.counter("monitor_checks_total", "Checks of an address, by how their first probe ended.", "result")
	checks(c.Monitor.Passed, "passed")
	checks(c.Monitor.Missed, "missed")
	out.counter("monitor_sweeps_total", "Finished sweeps over all proven addresses.")(c.Monitor.Sweeps)
	out.gauge("monitor_sweep_seconds", "How long the last sweep took.")(c.Monitor.LastSweep.Seconds())
	out.gauge("withheld_addresses", "Addresses that are kept out of answers while they are in doubt.")(float64(c.Withheld))

	if families == nil {
		families = []admin.Family{{Family: table.IPv4.String()}, {Family: table.IPv6.String()}}
	}
	faults := out.gauge("probe_fault", "1 while probes of this kind fail through our own network.", "family", "method")
	suspended := false
	for _, family := range families {
		suspended = suspended || family.Suspended
		faults(bit(family.ICMPFault), family.Family, "icmp")
		faults(bit(family.TCPFault), family.Family, "tcp")
	}
	out.gauge("steering_suspended", "1 while a family is not steered because none of our probes get through.")(bit(suspended))
}

func (out scrape) gauge(name, help string, labels ...string) func(value float64, labelValues ...string) {
	desc := out.describe(name, help, labels)
	return func(value float64, labelValues ...string) {
		out.to <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labelValues...)
	}
}

func (out scrape) counter(name, help string, labels ...string) func(value uint64, labelValues ...string) {
	desc := out.describe(name, help, labels)
	return func(value uint64, labelValues ...string) {
		out.to <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), labelValues...)
	}
}

func (out scrape) describe(name, help string, labels []string) *prometheus.Desc {
	return prometheus.NewDesc(prometheus.BuildFQName(coredns.Namespace, directive, name), help, labels, out.site)
}

func bit(set bool) float64 {
	if set {
		return 1
	}
	return 0
}
