package doh_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/stats"
	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/measure/doh"
)

// socketsVar asks for the test, which judges real times and so needs an idle machine.
const socketsVar = "ACTIVEDNS_DOH_SOCKETS"

// TestOnSockets runs the built program against real servers behind real delays.
func TestOnSockets(t *testing.T) {
	if os.Getenv(socketsVar) == "" {
		t.Skipf("set %s=1 on an idle machine", socketsVar)
	}
	program := testenv.Program(t)
	t.Setenv("ACTIVEDNS_PROGRAM", program)
	if !testenv.Sealed(t) {
		return
	}
	s := newSite(t, program, 10*time.Millisecond, 50*time.Millisecond, 30*time.Millisecond)
	campus, provider, server := s.campus.echo(t), s.provider.echo(t), s.server.echo(t)
	t.Logf("round trips: %.1f to the baseline, %.1f to the resolvers, %.1f from them to the zone", campus, provider, server)
	ours := []string{"ours=" + s.provider.far.String(), "ours=https://dns.ours.example", "ours=tls://dns.ours.example", "ours=quic://dns.ours.example"}
	unbound := []string{"unbound=" + s.provider.far.String() + ":5353", "unbound=https://dns.unbound.example:8443", "unbound=tls://dns.unbound.example:8853"}

	const rounds, queries = 9, 3
	result := s.measure(t, program, openZone, rounds, queries, append(ours, unbound...))
	for i, res := range result.Resolvers {
		rtt, setup, row := provider, 0.0, fmt.Sprintf("%-8s %-4s %-17s", res.Name, res.Protocol, res.Negotiated)
		if i == 0 {
			rtt = campus
		}
		expect := func(step string, got *stats.Summary, want float64) float64 {
			if got == nil {
				t.Fatalf("%s has no time for %s: %s", res.Server, step, res.Error)
			}
			row += fmt.Sprintf("  %s %.1f (%+.1f%%)", step, got.P50, 100*(got.P50/want-1))
			if !near(got.P50, want) && (got.P50 < want || !stalls(res.Server, step)) {
				t.Errorf("%s: %s takes %v ms, want %v", res.Server, step, got.P50, want)
			}
			return want
		}
		switch res.Protocol {
		case "doh", "dot":
			setup = expect("bootstrap", res.Bootstrap, campus) + expect("tcp", res.TCP, rtt) + expect("tls", res.TLS, rtt)
		case "doq":
			setup = expect("bootstrap", res.Bootstrap, campus) + expect("quic", res.QUIC, rtt)
		}
		expect("first", res.First, setup+expect("query", res.FirstQuery, rtt+server))
		expect("reused", res.Reused, rtt+server)
		expect("cached", res.Cached, rtt)
		t.Log(row)
		if len(res.Warnings) > 0 || res.Failures > 0 {
			t.Errorf("%s: %q %s", res.Server, res.Warnings, res.Error)
		}
	}
	if got, want := int(s.misses.Load()), len(result.Resolvers)*(1+rounds*queries); got != want {
		t.Errorf("the zone's server got %d queries, want %d", got, want)
	}

	// Unbound answers from the NSEC record that it has validated. Ours only forwards.
	for _, res := range s.measure(t, program, signedZone, 3, queries, []string{ours[2], unbound[2]}).Resolvers {
		if warned := strings.Contains(strings.Join(res.Warnings, ""), "NSEC"); warned != (res.Name == "unbound") || res.Reused == nil {
			t.Errorf("%s, under a signed zone: %+v", res.Server, res)
		}
	}
}

// stalls reports a time that may truly be longer than its round trips. Unbound
// 1.17 leaves Nagle's algorithm on for DoT, so its first answer waits until the
// client has acknowledged a session ticket.
func stalls(server, step string) bool {
	return strings.HasPrefix(server, "tls://dns.unbound.") && (step == "query" || step == "first")
}

func (s *site) measure(t *testing.T, program, zone string, rounds, queries int, resolvers []string) *doh.Result {
	cmd := testenv.Command(program, strings.Fields(fmt.Sprintf("measure doh --json --rate 100 --zone %s --rounds %d --queries %d --baseline %s --resolver %s",
		zone, rounds, queries, s.campus.far, strings.Join(resolvers, " --resolver ")))...)
	cmd.Args, cmd.Stderr = append(cmd.Args, "--ca", s.path("cert.pem")), t.Output()
	out, err := cmd.Output()
	check(t, err)
	result := new(doh.Result)
	check(t, json.Unmarshal(out, result))
	return result
}
