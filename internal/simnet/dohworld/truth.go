package dohworld

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/stats"
	"github.com/activedns/activedns/measure/doh"
)

// Check sets one measured median beside the world's own figure, which is the
// step's round trips and work, with no queue and no loss.
type Check struct {
	Server   string  `json:"server"`
	Step     string  `json:"step"`
	True     float64 `json:"true_ms"`
	Measured float64 `json:"measured_ms"`
	Error    float64 `json:"error"` // as a share of True
}

// Judged is a result with its checks, and the JSON of --sim.
type Judged struct {
	*doh.Result
	Truth []Check `json:"truth"`
}

// Judge checks the result of a run that Configure set up.
func (w *World) Judge(result *doh.Result) Judged {
	result.Simulated = true
	judged, rest := Judged{result, []Check{}}, result.Resolvers
	for _, p := range w.Providers {
		for _, transport := range p.Speaks {
			res := rest[0]
			rest = rest[1:]
			check := func(step string, measured *stats.Summary, truth time.Duration) {
				if want := stats.Millis(truth); measured != nil {
					judged.Truth = append(judged.Truth, Check{res.Server, step, want, measured.P50, stats.Round(measured.P50/want - 1)})
				}
			}
			lookup, hit := w.Providers[0].RTT+queryWork, p.RTT+queryWork
			handshake, miss := time.Duration(p.handshakeTrips(transport))*p.RTT+cryptoWork, hit+p.Upstream
			setup := map[dnsclient.Transport]time.Duration{
				dnsclient.HTTPS: lookup + p.RTT + handshake, dnsclient.TLS: lookup + p.RTT + handshake, dnsclient.QUIC: lookup + handshake,
			}
			check("bootstrap", res.Bootstrap, lookup)
			check("tcp", res.TCP, p.RTT)
			check("tls", res.TLS, handshake)
			check("quic", res.QUIC, handshake)
			check("query", res.FirstQuery, miss)
			check("first", res.First, setup[transport]+miss)
			check("reused", res.Reused, miss)
			check("cached", res.Cached, hit)
		}
	}
	return judged
}

// Worst returns the check with the largest error. There must be one.
func (j Judged) Worst() Check {
	return slices.MaxFunc(j.Truth, func(a, b Check) int { return cmp.Compare(math.Abs(a.Error), math.Abs(b.Error)) })
}

// Report adds the checks to the result's own report.
func (j Judged) Report() report.Document {
	d := j.Result.Report()
	if len(j.Truth) == 0 {
		return d
	}
	all := report.Table{Header: []string{"SERVER", "STEP", "TRUE", "MEASURED", "ERROR"}, Text: 2}
	for _, c := range j.Truth {
		all.Rows = append(all.Rows, []string{c.Server, c.Step, report.Millis(c.True), report.Millis(c.Measured), report.Percent(c.Error)})
	}
	worst := j.Worst()
	d.Sections = append(d.Sections,
		report.Section{Title: "Against the simulated truth", Notes: []string{fmt.Sprintf(
			"Of %d medians, the furthest from the truth is off by %s: %s at %s, %s ms for %s.",
			len(j.Truth), report.Percent(math.Abs(worst.Error)), worst.Step, worst.Server, report.Millis(worst.Measured), report.Millis(worst.True))}},
		report.Section{Title: "Each median and its truth", Table: all, Detail: true})
	return d
}
