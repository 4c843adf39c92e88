package plugin

import (
	"sync/atomic"
	"time"

	coredns "github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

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

func countAnswer(steered bool, family table.Family, saved time.Duration) {
	if saved > 0 {
		savedByFamily[family].Observe(saved.Seconds())
	}
	if steered {
		steeredQueries.Add(1)
	} else {
		passedQueries.Add(1)
	}
}

func countEviction(eviction table.Eviction) {
	evictions.WithLabelValues(string(eviction.Reason)).Inc()
}
