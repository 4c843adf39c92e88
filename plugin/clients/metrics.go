package clients

import (
	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

var (
	refused = promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace,
		Subsystem: directive,
		Name:      "refused_total",
		Help:      "Queries that were turned away, by reason.",
	}, []string{"reason"})

	refusedStrangers = refused.WithLabelValues("stranger")
	refusedForRate   = refused.WithLabelValues("rate_limit")
	refusedForLoad   = refused.WithLabelValues("overload")
)
