package stock

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics/vars"
	"github.com/coredns/coredns/plugin/pkg/rcode"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
)

// labelledTypes are those that the prometheus plugin does not count as "other".
var labelledTypes = []uint16{
	dns.TypeA, dns.TypeAAAA, dns.TypeCNAME, dns.TypeDNSKEY, dns.TypeDS, dns.TypeMX, dns.TypeNSEC3, dns.TypeNSEC, dns.TypeNS,
	dns.TypePTR, dns.TypeRRSIG, dns.TypeSOA, dns.TypeSRV, dns.TypeTXT, dns.TypeHTTPS, dns.TypeSVCB, dns.TypeANY,
}

// Prometheus stands in for the directive of that name, off the query's path.
type Prometheus struct {
	zones  func() []string
	next   string   // the plugin to which it would credit every reply
	meters sync.Map // a *Meter for each labels
}

// NewPrometheus returns nil for any other plugin.
func NewPrometheus(h plugin.Handler, next string) *Prometheus {
	if metrics, ok := h.(interface{ ZoneNames() []string }); ok && h.Name() == "prometheus" {
		return &Prometheus{zones: metrics.ZoneNames, next: next}
	}
	return nil
}

// Exchange is what the directive reads in a query and its reply.
type Exchange struct {
	Server, View string
	Name         string
	Type         uint16
	Rcode        int
	DO           bool
}

// labels has few values, which bounds the meters.
type labels struct {
	server, view, zone, qtype, proto string
	rcode                            int
	do                               bool
}

// Meter keeps the counts for one kind of exchange.
type Meter struct {
	requests                            [2]func() prometheus.Counter // by family; a series appears at its first query
	do, responses                       prometheus.Counter
	duration, requestSize, responseSize prometheus.Observer
}

// Meter returns that for an exchange with the listener at local.
func (p *Prometheus) Meter(x Exchange, local net.Addr) *Meter {
	l := labels{server: x.Server, view: x.View, qtype: "other", proto: local.Network(), rcode: x.Rcode, do: x.DO}
	l.zone = cmp.Or(plugin.Zones(p.zones()).Matches(x.Name), ".")
	if slices.Contains(labelledTypes, x.Type) {
		l.qtype = dns.TypeToString[x.Type]
	}
	known, ok := p.meters.Load(l)
	if !ok {
		known, _ = p.meters.LoadOrStore(l, p.newMeter(l))
	}
	return known.(*Meter)
}

func (p *Prometheus) newMeter(l labels) *Meter {
	m := &Meter{
		responses:    vars.ResponseRcode.WithLabelValues(l.server, l.zone, l.view, rcode.ToString(l.rcode), p.next),
		duration:     vars.RequestDuration.WithLabelValues(l.server, l.zone, l.view),
		requestSize:  vars.RequestSize.WithLabelValues(l.server, l.zone, l.view, l.proto),
		responseSize: vars.ResponseSize.WithLabelValues(l.server, l.zone, l.view, l.proto),
	}
	for i, family := range []string{"1", "2"} {
		m.requests[i] = sync.OnceValue(func() prometheus.Counter {
			return vars.RequestCount.WithLabelValues(l.server, l.zone, l.view, l.proto, family, l.qtype)
		})
	}
	if l.do {
		m.do = vars.RequestDo.WithLabelValues(l.server, l.zone, l.view)
	}
	return m
}

// Observe implements observe.Observer.
func (m *Meter) Observe(r *observe.Record) {
	if r.Client.Addr().Is6() {
		m.requests[1]().Inc()
	} else {
		m.requests[0]().Inc()
	}
	if m.do != nil {
		m.do.Inc()
	}
	m.responses.Inc()
	m.duration.Observe(r.Took.Seconds())
	m.requestSize.Observe(float64(r.QuerySize))
	m.responseSize.Observe(float64(r.ReplySize))
}

// Place returns the listener and the view of a query, as metrics are labelled with them.
func Place(ctx context.Context) (server, view string) {
	if s, ok := ctx.Value(dnsserver.Key{}).(*dnsserver.Server); ok {
		server = s.Addr
	}
	view, _ = ctx.Value(dnsserver.ViewKey{}).(string)
	return server, view
}

// theirCounter returns a counter of another plugin, so that hits of the lane count
// in it. The registry gives it to whoever can describe it exactly.
func theirCounter(directive, name, help string, labels ...string) *prometheus.CounterVec {
	opts := prometheus.CounterOpts{Namespace: plugin.Namespace, Subsystem: directive, Name: name, Help: help}
	already, _ := errors.AsType[prometheus.AlreadyRegisteredError](prometheus.Register(prometheus.NewCounterVec(opts, labels)))
	return already.ExistingCollector.(*prometheus.CounterVec)
}

// raise returns one of a lease's Repeats.
func raise(counter *prometheus.CounterVec, labels ...string) pipeline.Repeat {
	series := sync.OnceValue(func() prometheus.Counter { return counter.WithLabelValues(labels...) })
	return func(_ netip.Addr, _ time.Time, n uint32) bool {
		series().Add(float64(n))
		return true
	}
}
