package listen

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/activedns/activedns/internal/socket"
)

const (
	// ShowFor is how long after it was last reached a bound counts as a problem.
	ShowFor = 10 * time.Minute
	// warnEvery keeps a flood from filling the log.
	warnEvery = time.Minute
)

// problem is a bound that has cost clients something.
type problem struct {
	last   atomic.Pointer[reached]
	warned atomic.Int64 // in Unix seconds
}

type reached struct {
	at   time.Time
	text string
}

var (
	shed = promauto.NewCounterVec(prometheus.CounterOpts{
		Name: "coredns_clients_shed_total", Help: "Connections and queries that a listener ended or refused at a bound, by reason.",
	}, []string{"reason"})

	forLimit   = shed.WithLabelValues("max_connections")
	forFiles   = shed.WithLabelValues("descriptors")
	forLoad    = shed.WithLabelValues("queries")
	notClients = shed.WithLabelValues("stranger")
	notReading = shed.WithLabelValues("not_reading")

	noFiles problem

	open = map[Scheme]*atomic.Int64{DNS: {}, TLS: {}, HTTPS: {}, QUIC: {}, HTTPS3: {}}
)

func init() {
	for scheme, count := range open {
		promauto.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "coredns_clients_connections", Help: "Open connections, by the scheme of their listener.", ConstLabels: prometheus.Labels{"scheme": string(scheme)},
		}, func() float64 { return float64(count.Load()) })
	}
}

// raise logs the problem too, unless warn is nil.
func (p *problem) raise(warn func(string), format string, args ...any) {
	last := p.last.Load()
	if last != nil && time.Since(last.at) < time.Second {
		return
	}
	now := &reached{time.Now(), fmt.Sprintf(format, args...)}
	if p.last.CompareAndSwap(last, now) && warn != nil && p.warned.Load() < now.at.Add(-warnEvery).Unix() {
		p.warned.Store(now.at.Unix())
		warn(now.text)
	}
}

func (l *Listener) full(s *Service) {
	forLimit.Inc()
	l.tooMany.raise(s.Warn, "%s://%s has reached its limit of %d connections. Idle ones are closed to make room, or new ones refused.", l.Scheme, l.addr, s.MaxConnections)
}

func (l *Listener) overloaded() {
	if !l.closing.Load() {
		forLoad.Inc()
		l.overload.raise(l.service.Load().Warn, "%s://%s has had too many queries in progress, and has turned some away.", l.Scheme, l.addr)
	}
}

func lackFiles(warn func(string), shed int) {
	forFiles.Add(float64(shed))
	noFiles.raise(warn, "The server has been short of file descriptors, so connections were closed or queries failed. It may have %d; raise LimitNOFILE or ulimit -n.", socket.MaxFiles())
}

// Problems has a sentence for each bound that has been reached of late, the process's included.
func (l *Listener) Problems() (problems []string) {
	if shortOfFiles() {
		lackFiles(nil, 0)
	}
	for _, p := range []*problem{&l.tooMany, &l.overload, &noFiles} {
		if last := p.last.Load(); last != nil && time.Since(last.at) < ShowFor {
			problems = append(problems, last.text)
		}
	}
	return problems
}

// Connections returns how many are open on the listeners of a scheme.
func Connections(scheme Scheme) int { return int(open[scheme].Load()) }
