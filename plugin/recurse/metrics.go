package recurse

import (
	"slices"

	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/recursor"
)

// counters holds one for each event, so that all are present from the start.
var counters = func() []prometheus.Counter {
	vector := func(metric, label, help string) *prometheus.CounterVec {
		opts := prometheus.CounterOpts{Namespace: plugin.Namespace, Subsystem: name, Name: metric, Help: help}
		return promauto.NewCounterVec(opts, []string{label})
	}
	groups := map[string]*prometheus.CounterVec{
		"cache":      vector("cache_lookups_total", "result", "Lookups of one name of an answer, by how they were served."),
		"upstream":   vector("upstream_queries_total", "result", "Queries to authoritative servers and forwarders, by how they ended."),
		"validation": vector("validations_total", "result", "Answers validated, by DNSSEC status."),
		"zone":       vector("zone_updates_total", "result", "Attempts to bring our copy of a zone up to date, by how they ended."),
		"limit":      vector("limits_reached_total", "limit", "Times that work was cut short, by the limit reached."),
	}
	var all []prometheus.Counter
	for _, event := range recursor.Events() {
		all = append(all, groups[event.Group()].WithLabelValues(event.Name()))
	}
	return all
}()

func count(event recursor.Event) {
	counters[event].Inc()
	strain.note(event)
}

var (
	_ = gauge("cache_entries", "Entries in the cache.", func(s *shared) int64 { return int64(s.Usage().Entries) })
	_ = gauge("cache_bytes", "Memory that the cache holds.", func(s *shared) int64 { return s.Usage().Bytes })
	_ = gauge("cache_limit_bytes", "Memory that the cache may hold.", func(s *shared) int64 { return s.options.CacheSize })
	_ = gauge("resolutions", "Resolutions in progress.", func(s *shared) int64 { return int64(s.Usage().Resolutions) })
	_ = gauge("problems", "Recursors that reach no root server, or cannot validate from a trust anchor.", func(s *shared) int64 {
		return int64(min(len(s.Problem()), 1))
	})
)

func init() {
	for _, state := range campus.States() {
		opts := prometheus.GaugeOpts{
			Namespace: plugin.Namespace, Subsystem: name, Name: "zones", ConstLabels: prometheus.Labels{"state": string(state)},
			Help: "Stub and forward zones and copies of zones, by how they stand.",
		}
		promauto.NewGaugeFunc(opts, sum(func(s *shared) int64 {
			return int64(len(slices.DeleteFunc(s.Zones(), func(z campus.Status) bool { return z.State != state })))
		}))
	}
}

// gauge reports a sum over the running recursors.
func gauge(metric, help string, value func(*shared) int64) prometheus.GaugeFunc {
	opts := prometheus.GaugeOpts{Namespace: plugin.Namespace, Subsystem: name, Name: metric, Help: help}
	return promauto.NewGaugeFunc(opts, sum(value))
}

func sum(value func(*shared) int64) func() float64 {
	return func() float64 {
		running.Lock()
		defer running.Unlock()
		var total int64
		for _, s := range running.recursors {
			total += value(s)
		}
		return float64(total)
	}
}
