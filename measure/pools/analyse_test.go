package pools

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"
)

var (
	noon = time.Date(2026, time.January, 5, 12, 0, 0, 0, time.UTC)
	ip   = netip.MustParseAddr
)

// scribe writes a log by hand.
type scribe struct {
	Log
	serial int
}

// pairs logs n clean resolutions by a resolver, which is named by its number.
func (s *scribe) pairs(resolver int, first, second string, n int) {
	for range n {
		s.serial++
		name := probeName{1, 1, resolver, s.serial}
		s.record(entry{Query: &query{Time: noon, Name: name, From: ip(first)}})
		s.record(entry{Query: &query{Time: noon.Add(time.Millisecond), Name: name.atStep(2), From: ip(second)}})
	}
}

func TestWindow(t *testing.T) {
	// Each word is a step and its time in seconds.
	for story, want := range map[string]pairing{
		"1@0 2@0":            paired,
		"1@0 2@5":            paired,
		"2@1 1@0":            paired,
		"1@0 2@5.001":        incomplete,
		"1@0":                incomplete,
		"2@0":                incomplete,
		"2@0 1@1 2@2":        incomplete,
		"1@0 1@1 2@1.1":      ambiguous,
		"1@0 1@1 2@1":        ambiguous,
		"1@0 2@1 2@6":        ambiguous,
		"1@0 2@1 1@2 2@3":    ambiguous,
		"1@0 2@1 2@6.001":    paired,
		"1@0 2@1 1@2":        paired,
		"1@0 2@1 1@60 2@61":  paired,
		"1@0 1@0 2@1 2@1":    paired, // the same log given twice
		"1@0 1@60 2@60.0001": incomplete,
	} {
		var queries []query
		for word := range strings.FieldsSeq(story) {
			step, at, _ := strings.Cut(word, "@")
			after, _ := time.ParseDuration(at + "s")
			queries = append(queries, query{Time: noon.Add(after), Name: probeName{int(step[0] - '0'), 1, 1, 1}, From: ip("192.0.2.1")})
		}
		var got []pairing
		for _, r := range resolutions(queries) {
			got = append(got, r.pairing)
		}
		if len(got) != 1 || got[0] != want {
			t.Errorf("%s: got %v, want %v", story, got, want)
		}
	}
}

func TestPoolsAreDirectional(t *testing.T) {
	const x, y, z = "192.0.2.1", "192.0.2.2", "192.0.2.3"
	var s scribe
	s.pairs(1, x, y, 2)
	s.pairs(1, x, z, 1)
	s.pairs(1, y, z, 1)
	s.pairs(1, z, z, 1)
	result := Analyse(&s.Log, nil)
	var got [][]string
	for _, p := range result.Pools {
		var members []string
		for _, m := range p.Members {
			members = append(members, m.Address.String())
		}
		got = append(got, members)
	}
	if want := [][]string{{x, y, z}, {y, z}}; !reflect.DeepEqual(got, want) || result.Counts.Lone != 1 {
		t.Errorf("got %v and %d lone, want %v and 1", got, result.Counts.Lone, want)
	}
}

func TestClasses(t *testing.T) {
	sparse := make([]int, 50)
	for i := range sparse {
		sparse[i] = 2
	}
	for _, c := range []struct {
		pairs []int // the initiator's own first
		v6    bool  // the last member is
		want  Class
	}{
		{[]int{90, 9}, true, Unclassified},
		{[]int{90, 10}, true, DualStack},
		{[]int{50, 50}, true, DualStack},
		{[]int{50, 50, 50}, true, Uniform},
		{[]int{59, 41}, false, Uniform}, // p is 0.072
		{[]int{60, 40}, false, Other},   // p is 0.046
		{[]int{3120, 2880}, false, Other},
		{[]int{50, 30, 20}, false, Other},
		{[]int{250, 249, 1}, false, Other},
		{[]int{79, 21}, false, Other},
		{[]int{80, 20}, false, OffLoading},
		{[]int{80, 20, 20, 20}, false, OffLoading},
		{[]int{0, 50, 50}, false, OffLoading},
		{[]int{1, 5000}, false, Other},
		{sparse, false, Unclassified},
	} {
		var s scribe
		for i, n := range c.pairs {
			second := fmt.Sprintf("192.0.2.%d", i)
			if c.v6 && i == len(c.pairs)-1 {
				second = "2001:db8::1"
			}
			s.pairs(1, "192.0.2.0", second, n)
		}
		if got := Analyse(&s.Log, nil).Pools[0].Class; got != c.want {
			t.Errorf("%v: got %s, want %s", c.pairs, got, c.want)
		}
	}
}

func TestUniformPoolsAreNotRejectedByChance(t *testing.T) {
	dice, pools := rand.New(rand.NewPCG(1, 2)), make([]pool, 1000)
	for i := range pools {
		pools[i] = pool{Pairs: 400, Members: make([]member, 4)}
		for range 400 {
			pools[i].Members[dice.IntN(4)].Pairs++
		}
	}
	classify(pools)
	alone, together := 0, 0
	for _, p := range pools {
		if *p.PValue < significance {
			alone++
		}
		if p.Class != Uniform {
			together++
		}
	}
	if alone < 30 || alone > 70 || together > 2 {
		t.Errorf("of 1000, %d have p under 5%% and %d are rejected; want about 50, and next to none", alone, together)
	}
}

func TestPatterns(t *testing.T) {
	for v6, want := range map[string]string{
		"89ab::1:2:3:44": "embedded", "89ab::1:2:3:44:5678": "embedded", "89ab::1.2.3.44": "embedded",
		"89ab::44": "last octet", "89ab::2c": "last octet", "89ab::144": "", "89ab::11:2:3:44:1": "",
	} {
		if got := pattern(ip(v6), ip("1.2.3.44")); got != want {
			t.Errorf("%s: got %q, want %q", v6, got, want)
		}
	}
}

func TestPrefixesAndDistances(t *testing.T) {
	london, paris := &Position{51.5074, -0.1278}, &Position{48.8566, 2.3522}
	places := map[netip.Addr]Place{
		ip("1.2.3.0"): {AS: 2, Position: london}, ip("1.2.3.128"): {AS: 2, Position: london}, ip("1.128.0.0"): {AS: 1, Position: paris},
	}
	var s scribe
	for second, n := range map[string]int{"1.2.3.0": 50, "1.2.3.128": 9, "1.128.0.0": 1, "2001:db8::1": 7} {
		s.pairs(1, "1.2.3.0", second, n)
	}
	p := Analyse(&s.Log, func(addr netip.Addr) (Place, error) { return places[addr], nil }).Pools[0]
	if want := (prefixes{8, 22.4}); *p.Prefix != want || !reflect.DeepEqual(p.ASes, []uint32{1, 2}) {
		t.Errorf("got %v in %v, want %v in two ASes", *p.Prefix, p.ASes, want)
	}
	if d := p.Distance; d.Min != 0 || math.Abs(d.Max-343.6) > 0.1 || math.Abs(d.Weighted-34.36) > 0.01 {
		t.Errorf("got %+v; London is 343.6 km from Paris", *d)
	}
}

func TestOffLoadingToAThirdPartyMakesNoPool(t *testing.T) {
	var s scribe
	s.pairs(1, "192.0.2.1", "198.51.100.1", 3)
	s.pairs(2, "198.51.100.1", "198.51.100.2", 2)
	result := Analyse(&s.Log, func(addr netip.Addr) (Place, error) {
		if addr == ip("192.0.2.1") {
			return Place{AS: 64512}, nil
		}
		return Place{AS: 15169}, nil
	})
	if result.Counts.ThirdParty != 3 || len(result.Pools) != 1 || result.Pools[0].Pairs != 2 {
		t.Errorf("got %+v and %+v", result.Counts, result.Pools)
	}
}

func TestVantages(t *testing.T) {
	var s scribe
	from := func(resolver int, addr string, n int) { s.pairs(resolver, addr, addr, n) }
	from(1, "192.0.2.1", 100)
	from(2, "192.0.2.2", 80) // another address of the first's network
	from(2, "198.51.100.1", 20)
	from(3, "192.0.2.2", 60) // near enough to the second, but not to the first
	from(3, "198.51.100.1", 40)
	from(4, "2001:db8:1:1::1", 100)
	from(5, "2001:db8:1:2::1", 100)
	from(6, "2001:db8:2::1", 100)
	from(7, "192.0.2.1", minSeen-1)
	result := Analyse(&s.Log, nil)
	if want := [][]string{{"#1", "#2"}, {"#3"}, {"#4", "#5"}, {"#6"}}; !reflect.DeepEqual(result.Vantages, want) {
		t.Errorf("got %v, want %v", result.Vantages, want)
	}
	var text strings.Builder
	if err := result.Report().WriteText(&text); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"The same vantage (1): #1, #2.", "#1 and #3 send 60.0%", "#7 has no vantage", "known by their numbers"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("no %q in:\n%s", want, &text)
		}
	}
}

func TestEmptyLogGivesAWholeResult(t *testing.T) {
	result := Analyse(new(Log), nil)
	text, err := json.Marshal(result)
	if err != nil || strings.Contains(string(text), "null") || len(result.Warnings) != 1 {
		t.Errorf("got %s, %v", text, err)
	}
	if err := result.Report().WriteHTML(new(strings.Builder)); err != nil {
		t.Error(err)
	}
}
