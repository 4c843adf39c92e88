package distance

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

func TestChains(t *testing.T) {
	for name, c := range map[string]struct {
		providers, answers, want string
		rounds, backtracks       int
		reversed                 bool
	}{
		"a shared replica":          {providers: "p", answers: "pO>A pD>A", want: "AD 16"},
		"costs follow scopes":       {providers: "p", answers: "pO>A/16 pA>B/32 pD>B/20", want: "ABD 36", rounds: 1},
		"the cheaper of two links":  {providers: "p q", answers: "pO>A/12 qO>A pD>A", want: "AD 16"},
		"the host is a replica":     {providers: "p", answers: "pO>D pD>A", want: "D 8"},
		"loose links cost treble":   {providers: "p l=loose", answers: "lO>A pA>B pD>B", want: "ABD 40", rounds: 1},
		"scope 0 is no link":        {providers: "p q", answers: "qO>X/0 qD>X/0 pO>A pA>B pD>B", want: "ABD 24", rounds: 1},
		"a voter's answer is none":  {providers: "p v=voter", answers: "vO>X vD>X pO>A pA>B pD>B", want: "ABD 24", rounds: 1},
		"the shortest path is kept": {providers: "p q", answers: "pO>A/8 qO>B pA>T pB>C qB>A pD>T", want: "BATD 32", rounds: 1},
		// Without the vote, A would be first and its branch would take two more rounds.
		"votes choose the branch": {
			providers: "p v=voter", answers: "pO>AB pA>E pE>F pB>C pC>T pD>T vT>X vB>X vC>X", want: "BCTD 32", rounds: 2,
		},
		// A has two votes and E none, so B with one comes before E and F.
		"falling votes backtrack": {
			providers: "p v=voter w=voter", answers: "pO>AB pA>E pE>F pB>C pC>T pD>T vT>X wT>Y vA>X wA>Y vB>X vC>X",
			want: "BCTD 32", rounds: 3, backtracks: 1,
		},
		"equal votes keep to the branch": {providers: "p", answers: "pO>AB pA>C pC>E pE>T pD>T", want: "ACETD 40", rounds: 3},
		"a loose replica beats no votes": {providers: "p l=loose", answers: "pO>A pA>B lO>L pL>T pD>T", want: "LTD 40", rounds: 1},
		"and yields to two": {
			providers: "l=loose p v=voter w=voter", answers: "pO>A pA>B pB>T lO>L pL>T pD>T vT>X wT>Y vA>X wA>Y vB>X wB>Y vL>X wL>Y",
			want: "ABTD 32", rounds: 2,
		},
		"the reverse direction": {providers: "p", answers: "pO>A pD>B/20 pB>C pC>A", want: "ACBD 36", rounds: 4, reversed: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := draw(c.providers, c.answers)
			h := r.rank(t, "D").Hosts[0]
			if !h.Completed || route(h) != c.want || h.Rounds != c.rounds || h.Backtracks != c.backtracks || h.Reversed != c.reversed {
				t.Errorf("got %s: %+v", route(h), h)
			}
			slices.Sort(r.asked)
			if len(slices.Compact(slices.Clone(r.asked))) != len(r.asked) {
				t.Errorf("a question was asked twice: %v", r.asked)
			}
		})
	}
}

func TestTheRoundLimit(t *testing.T) {
	r := draw("p", "pO>A pA>B pB>C pC>E pE>T pD>T")
	r.Rounds = 4
	if !r.rank(t, "D").Hosts[0].Completed {
		t.Error("four rounds were not enough for four replicas")
	}
	r.Rounds = 3
	if h := r.rank(t, "D").Hosts[0]; h.Completed || h.Rank != 0 || !strings.Contains(h.Error, "either direction") {
		t.Errorf("with three rounds: %+v", h)
	}
	r.answers["pT"] = "U"
	r.answers["pU"] = "A"
	if h := r.rank(t, "D").Hosts[0]; route(h) != "AUTD 32" || !h.Reversed {
		t.Errorf("with a way back: %+v", h)
	}
}

func TestRanking(t *testing.T) {
	result := draw("p", "pO>A pA>B pB>C pF>C pN>A pM>A pL>Z").rank(t, "FXNLMON")
	var got []string
	for _, h := range result.Hosts {
		got = append(got, fmt.Sprintf("%c%d:%d", h.Address.As4()[2], h.Rank, h.Queries))
	}
	// After the first chain, each costs only its own scan.
	if want := "[O1:0 N2:1 M2:1 F4:5 X0:1 L0:2]"; fmt.Sprint(got) != want || result.Completed != 4 {
		t.Errorf("got %v, want %s", got, want)
	}
	if text := textOf(t, result); !strings.Contains(text, "no provider maps 10.0.88.0/24") {
		t.Error(text)
	}
}

func TestAnEarlyHostGainsFromLaterShortcuts(t *testing.T) {
	r := draw("p q", "pO>A/8 pA>T pD>T qO>B qB>C qC>T qF>Z")
	// The search for F goes through C.
	if alone, both := r.rank(t, "D").Hosts[0], r.rank(t, "DF").Hosts[0]; route(alone) != "ATD 40" || route(both) != "BCTD 32" {
		t.Errorf("got %s alone, and %s with another host", route(alone), route(both))
	}
}

func TestAnycastIsPointedOut(t *testing.T) {
	text := textOf(t, draw("p q", "pO>A pD>A pE>A qO>B qD>C qE>B").rank(t, "DE"))
	if !strings.Contains(text, "p.test gave every subnet the same") || strings.Contains(text, "q.test gave") {
		t.Error(text)
	}
}

func TestInterruptKeepsFinishedHosts(t *testing.T) {
	r := draw("p", "pO>A pD>A pE>A pF>A")
	r.Cache = t.TempDir() + "/cache"
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r.tamper = func(dnsclient.Server, *dns.Msg, *dns.Msg) error {
		if r.times("pE") > 0 {
			cancel()
		}
		return ctx.Err()
	}
	result, err := Rank(ctx, r.Config, at('O'), []string{at('D'), at('E'), at('F')})
	if err != nil || len(result.Hosts) != 1 || result.Completed != 1 || result.Providers[0].Failures != 0 {
		t.Fatalf("%+v, %v", result, err)
	}
	r.tamper = nil
	if r.rank(t, "DEF").Queries != 2 {
		t.Errorf("the next run asked %v", r.asked)
	}

	result, err = Rank(ctx, r.Config, "name.test", []string{at('D')})
	if text, _ := json.Marshal(result); err != nil || strings.Contains(string(text), "null") {
		t.Errorf("interrupted at once: %s, %v", text, err)
	}
	if err := result.Report().WriteHTML(new(strings.Builder)); err != nil {
		t.Error(err)
	}
}

func TestARunHasAQueryLimit(t *testing.T) {
	s := &survey{queries: maxQueries}
	wantError(t, s.join(t.Context(), nil, new(Host)), "not measured")
}
