package probe

import (
	"slices"
	"sync"
	"time"
)

const (
	// lagGap is the sleep whose lateness stands for that of a reply.
	lagGap = 50 * time.Millisecond
	// lagSamples of them span the probes of one score or proof.
	lagSamples = 30
	// maxLag is well above what Go's timers show on an idle host.
	maxLag = 3 * time.Millisecond
	// lagsInAProbe is the most that a busy host is taken to add to the least of several times.
	lagsInAProbe = 8
)

// LagMeter is a Network whose probes look slow while our own host is busy.
type LagMeter interface {
	// Lag returns how late this process has been woken of late.
	Lag() time.Duration
}

// Blur returns how much of any time that has just been taken may be our own host's
// doing. It is zero unless that is busy.
func (p *Prober) Blur() time.Duration {
	if lag := p.lag(); lag > maxLag {
		return lagsInAProbe * lag
	}
	return 0
}

// Strain returns a function that reports whether our own host has been busy at any time
// since this call. A probe that was lost, or timed out, may then have been our doing too.
func (p *Prober) Strain() func() bool {
	before := p.strains.Load()
	return func() bool { return p.Blur() > 0 || p.strains.Load() != before }
}

func (p *Prober) lag() time.Duration {
	meter, ok := p.cfg.Network.(LagMeter)
	if !ok {
		return 0
	}
	lag := meter.Lag()
	if lag > maxLag {
		p.strains.Add(1)
	}
	return lag
}

// lagMeter sleeps again and again, for as long as it is being read.
type lagMeter struct {
	mu     sync.Mutex
	lags   []time.Duration // the latest last
	unread int             // sleeps since then
	awake  bool
}

// Lag implements LagMeter, with the upper quartile.
func (s *Sockets) Lag() time.Duration {
	m := &s.lag
	m.mu.Lock()
	defer m.mu.Unlock()
	m.unread = 0
	if !m.awake {
		m.awake, m.lags = true, nil
		go m.run()
	}
	if len(m.lags) == 0 {
		return 0
	}
	sorted := append(make([]time.Duration, 0, lagSamples), m.lags...)
	slices.Sort(sorted)
	return sorted[(len(sorted)-1)*3/4]
}

func (m *lagMeter) run() {
	for awake := true; awake; {
		due := time.Now().Add(lagGap)
		time.Sleep(lagGap)
		lag := time.Since(due)
		m.mu.Lock()
		m.lags = append(m.lags[max(len(m.lags)+1-lagSamples, 0):], lag)
		m.unread++
		awake = m.unread < 2*lagSamples
		m.awake = awake
		m.mu.Unlock()
	}
}
