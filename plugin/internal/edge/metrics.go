package edge

import (
	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/querylog"
	"github.com/activedns/activedns/plugin/internal/stock"
)

var (
	answered = promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: Directive, Name: "queries_total",
		Help: "Queries that were admitted, by the client's group and where the answer came from.",
	}, []string{"group", "result"})

	refused = promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: Directive, Name: "refused_total",
		Help: "Queries that were turned away, by reason.",
	}, []string{"reason"})
	refusedStrangers = refused.WithLabelValues("stranger")
	refusedForRate   = refused.WithLabelValues("rate_limit")
	refusedForLoad   = refused.WithLabelValues("overload")

	// counts holds the records for the metrics and the counting of names.
	counts = observe.NewQueue("counts", false)
	queues = []*observe.Queue{counts, stock.LogQueue, stock.DnstapQueue, querylog.Queue}
)

func init() {
	for _, queue := range queues {
		promauto.NewCounterFunc(prometheus.CounterOpts{
			Namespace: plugin.Namespace, Subsystem: "activedns", Name: "lost_records_total",
			Help: "Records of answers that an observer was too slow for.", ConstLabels: prometheus.Labels{"observer": queue.Name},
		}, func() float64 {
			lost, _ := queue.Lost()
			if queue == querylog.Queue {
				lost += querylog.Unwritten()
			}
			return float64(lost)
		})
	}
}

func presentGroup(group string) {
	for _, why := range pipeline.Reasons() {
		answered.WithLabelValues(group, string(why))
	}
}
