package doh

import (
	"fmt"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/stats"
)

// protocol is a transport, by the name that JSON gives it.
type protocol string

const (
	do53 protocol = "do53"
	doH  protocol = "doh"
	doT  protocol = "dot"
	doQ  protocol = "doq"
)

var (
	protocols = map[dnsclient.Transport]protocol{dnsclient.UDP: do53, dnsclient.HTTPS: doH, dnsclient.TLS: doT, dnsclient.QUIC: doQ}
	titles    = map[protocol]string{do53: "plain", doH: "DoH", doT: "DoT", doQ: "DoQ"}
)

// sample is a set of times, in milliseconds.
type sample []float64

func (s *sample) add(d time.Duration) { *s = append(*s, stats.Millis(d)) }

// target is one resolver over one protocol, and what has been learnt of it.
type target struct {
	dnsclient.Labelled
	protocol protocol
	// bootstrap is the type of record that gave its address, or 0 if it came with one.
	bootstrap  uint16
	negotiated string
	validated  bool // it has checked the zone's signatures

	// These have one time for each connection whose first query was answered.
	lookup, tcp, handshake, firstQuery, first sample
	reused, cached                            sample
	// cuts holds, for each connection that the server closed, the answers that it had given.
	cuts []int

	failures int
	err      error // the first
}

func newTargets(resolvers []dnsclient.Labelled) ([]*target, error) {
	var targets []*target
	for _, resolver := range resolvers {
		t := &target{Labelled: resolver, protocol: protocols[resolver.Transport]}
		if t.protocol == "" {
			return nil, fmt.Errorf("%s: plain DNS is measured over UDP only", t.Label)
		}
		if slices.ContainsFunc(targets, func(other *target) bool { return other.title() == t.title() }) {
			return nil, fmt.Errorf("%q has two %s servers; give one of them another label", t.Label, titles[t.protocol])
		}
		targets = append(targets, t)
	}
	return targets, nil
}

func (t *target) title() string { return title(t.Label, t.protocol) }

func title(label string, p protocol) string { return label + " " + titles[p] }

func (t *target) fail(err error) {
	t.failures++
	if t.err == nil {
		t.err = err
	}
}

// limit returns the number of answers after which the server closes most
// connections, or 0 if it does not.
func (t *target) limit() int {
	if 2*len(t.cuts) <= len(t.first) {
		return 0
	}
	return slices.Sorted(slices.Values(t.cuts))[len(t.cuts)/2]
}
