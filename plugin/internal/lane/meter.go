package lane

import (
	"slices"
	"sync"
	"time"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics/vars"
	"github.com/coredns/coredns/plugin/pkg/rcode"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

var hits = promauto.NewCounter(prometheus.CounterOpts{
	Namespace: plugin.Namespace, Subsystem: "activedns", Name: "fast_lane_answers_total",
	Help: "Queries that were answered without the plugin chain.",
})

var dropped = promauto.NewCounter(prometheus.CounterOpts{
	Namespace: plugin.Namespace, Subsystem: "activedns", Name: "fast_lane_dropped_total",
	Help: "Queries that the lane dropped because the plugin chain was full.",
})

// labelledTypes are those that the prometheus plugin does not count as "other".
var labelledTypes = []uint16{
	dns.TypeA, dns.TypeAAAA, dns.TypeCNAME, dns.TypeDNSKEY, dns.TypeDS, dns.TypeMX, dns.TypeNSEC3, dns.TypeNSEC, dns.TypeNS,
	dns.TypePTR, dns.TypeRRSIG, dns.TypeSOA, dns.TypeSRV, dns.TypeTXT, dns.TypeHTTPS, dns.TypeSVCB, dns.TypeANY,
}

// meter keeps the counts of the prometheus plugin for one kind of reply.
type meter struct {
	requests                            [2]func() prometheus.Counter // by family; a series appears at its first query
	do, responses                       prometheus.Counter
	duration, requestSize, responseSize prometheus.Observer
}

// labels has few values, which bounds the meters.
type labels struct {
	server, zone, qtype, rcode, plugin string
	do                                 bool
}

var meters sync.Map

// meter returns nil for a block that has no prometheus directive.
func (b *Block) meter(server string, q *query, reply *dns.Msg) *meter {
	if b.zones == nil {
		return nil
	}
	l := labels{server: server, qtype: "other", rcode: rcode.ToString(reply.Rcode), plugin: b.measured, do: q.flags()&flagDO != 0}
	l.zone = plugin.Zones(b.zones()).Matches(reply.Question[0].Name)
	if l.zone == "" {
		l.zone = "."
	}
	if slices.Contains(labelledTypes, q.qtype()) {
		l.qtype = dns.TypeToString[q.qtype()]
	}
	known, ok := meters.Load(l)
	if !ok {
		known, _ = meters.LoadOrStore(l, newMeter(l))
	}
	return known.(*meter)
}

func newMeter(l labels) *meter {
	const view, proto = "", "udp"
	m := &meter{
		responses:    vars.ResponseRcode.WithLabelValues(l.server, l.zone, view, l.rcode, l.plugin),
		duration:     vars.RequestDuration.WithLabelValues(l.server, l.zone, view),
		requestSize:  vars.RequestSize.WithLabelValues(l.server, l.zone, view, proto),
		responseSize: vars.ResponseSize.WithLabelValues(l.server, l.zone, view, proto),
	}
	for i, family := range []string{"1", "2"} {
		m.requests[i] = sync.OnceValue(func() prometheus.Counter {
			return vars.RequestCount.WithLabelValues(l.server, l.zone, view, proto, family, l.qtype)
		})
	}
	if l.do {
		m.do = vars.RequestDo.WithLabelValues(l.server, l.zone, view)
	}
	return m
}

func (m *meter) count(ipv6 bool, requestSize, responseSize int, took time.Duration) {
	if ipv6 {
		m.requests[1]().Inc()
	} else {
		m.requests[0]().Inc()
	}
	if m.do != nil {
		m.do.Inc()
	}
	m.responses.Inc()
	m.duration.Observe(took.Seconds())
	m.requestSize.Observe(float64(requestSize))
	m.responseSize.Observe(float64(responseSize))
}
