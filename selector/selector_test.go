package selector

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/activedns/activedns/table"
)

const (
	site   = "www.example.com"
	target = "edge.example.net"
)

// scene is the arguments of Select. Its owner gives one address, 50 ms away.
type scene struct {
	Conditions
	record table.Record
	owner  table.Answer
}

// host returns an address in a /24 of its own. Host 0 is the owner's.
func host(n byte) netip.Addr { return netip.AddrFrom4([4]byte{128, 66, n, 1}) }

func hosts(numbers ...byte) []netip.Addr {
	var addrs []netip.Addr
	for _, n := range numbers {
		addrs = append(addrs, host(n))
	}
	return addrs
}

func ms(n float64) time.Duration { return time.Duration(n * float64(time.Millisecond)) }

// newScene proves hosts 1, 2 and so on, with these RTTs in milliseconds.
func newScene(rtts ...float64) *scene {
	s := &scene{
		Conditions: Conditions{Policy: &Policy{}, Now: time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)},
		record:     table.Record{Key: table.Key{Name: site}, Status: table.Ready},
		owner:      table.Answer{Addrs: hosts(0), Target: target},
	}
	for i, rtt := range append([]float64{50}, rtts...) {
		s.record.Candidates = append(s.record.Candidates, table.Candidate{
			Addr: host(byte(i)), Target: target, Sources: []string{"a"}, Seen: s.Now,
			Score: table.Score{Method: table.ICMP, RTT: ms(rtt)},
			Proof: table.Proof{State: table.Proven, At: s.Now, Until: s.Now.Add(time.Hour)},
		})
	}
	return s
}

func (s *scene) candidate(n byte) *table.Candidate { return s.record.Candidate(host(n)) }

func (s *scene) withhold(n byte) {
	s.Withholds = func(endpoint netip.AddrPort) bool { return endpoint == netip.AddrPortFrom(host(n), 443) }
}

func (s *scene) bar(n byte) {
	s.Barred = func(name string, addr netip.Addr) bool { return name == site && addr == host(n) }
}

func (s *scene) expect(t *testing.T, reason Reason, answer ...byte) Decision {
	t.Helper()
	d := Select(&s.record, s.owner, s.Conditions)
	if d.Reason != reason || !slices.Equal(d.Addrs, hosts(answer...)) {
		t.Errorf("got %v because %q, want %v because %q", d.Addrs, d.Reason, hosts(answer...), reason)
	}
	return d
}

func (s *scene) expectExplanation(t *testing.T, n byte, want Reason) {
	t.Helper()
	if got := Explain(&s.record, s.owner, s.Conditions, s.candidate(n)); got != want {
		t.Errorf("host %d: got %q, want %q", n, got, want)
	}
}

// The record was measured earlier, so what has changed since must outweigh it.
func TestANameIsLeftAlone(t *testing.T) {
	for name, test := range map[string]struct {
		change func(*scene)
		want   Reason
	}{
		"rule 2, excepted":        {func(s *scene) { s.Policy.Except = set("example.com") }, excepted},
		"rule 2, excepted target": {func(s *scene) { s.Policy.Except = set(target) }, exceptedTarget},
		"rule 2, excepted alias":  {func(s *scene) { s.Policy.Except, s.owner.Via = set("a.example.org"), []string{"a.example.org"} }, exceptedTarget},
		"rule 2, private address": {func(s *scene) { s.owner.Addrs = []netip.Addr{netip.MustParseAddr("10.0.0.1"), host(0)} }, internal},
		"rule 10, no certificate": {func(s *scene) { s.record.Status, s.record.Detail = table.NoReference, "why" }, noReference + " (why)"},
		"rule 10, a laxer proof":  {func(s *scene) { s.record.Verify = table.VerifyPing }, otherVerify},
		"rule 13, ECH":            {func(s *scene) { s.record.Status = table.ECH }, ech},
		"rule 14, no address":     {func(s *scene) { s.owner.Addrs = nil }, noAddresses},
		"rule 18, our own fault":  {func(s *scene) { s.Suspended = true }, suspended},
		"not measured":            {func(s *scene) { s.record.Status = table.Pending }, pending},
		"paused by the operator":  {func(s *scene) { s.Paused = func(name string) bool { return name == site } }, paused},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(10)
			test.change(s)
			s.expect(t, test.want)
		})
	}
}

func TestAnAddressIsPassedOver(t *testing.T) {
	for name, test := range map[string]struct {
		change func(*scene, *table.Candidate)
		want   Reason
	}{
		"rule 4, denied":      {func(s *scene, _ *table.Candidate) { s.Policy.Deny = prefixes("128.66.1.0/24") }, denied},
		"rule 6, unmeasured":  {func(_ *scene, c *table.Candidate) { c.Score.Method = table.Unmeasured }, unmeasured},
		"rule 7, silent":      {func(_ *scene, c *table.Candidate) { c.Score.Method = table.Silent }, silent},
		"rule 9, unproven":    {func(_ *scene, c *table.Candidate) { c.Proof = table.Proof{} }, unproven},
		"rule 9, failed":      {func(_ *scene, c *table.Candidate) { c.Proof = table.Proof{State: table.Failed, Detail: "why"} }, "why"},
		"rule 9, no detail":   {func(_ *scene, c *table.Candidate) { c.Proof = table.Proof{State: table.Failed} }, failed},
		"rule 9, run out":     {func(s *scene, c *table.Candidate) { c.Proof.Until = s.Now }, proofOver},
		"rule 9, dated ahead": {func(s *scene, c *table.Candidate) { c.Proof.At = s.Now.Add(10 * time.Minute) }, proofOver},
		"rule 15, embargoed": {
			func(s *scene, c *table.Candidate) { s.record.Embargo, c.Seen = s.Now, s.Now.Add(-time.Second) },
			"no source has returned it since the owner's answer changed",
		},
		"rule 17, withheld":       {func(s *scene, _ *table.Candidate) { s.withhold(1) }, withheld},
		"rule 18, timed by TCP":   {func(s *scene, c *table.Candidate) { s.NoTCP, c.Score.Method = true, table.TCP }, untimed},
		"evicted by the operator": {func(s *scene, _ *table.Candidate) { s.bar(1) }, barred},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(10, 20)
			s.record.Lead = host(1)
			test.change(s, s.candidate(1))
			s.expect(t, steered, 2, 0)
			s.expectExplanation(t, 1, test.want)
		})
	}
}

func TestRule4SpecialAddresses(t *testing.T) {
	s, private := newScene(10), netip.MustParseAddr("10.0.0.1")
	s.candidate(1).Addr = private
	s.expect(t, littleGain)
	s.Policy.Allow = prefixes("10.0.0.0/24")
	if d := Select(&s.record, s.owner, s.Conditions); !slices.Contains(d.Addrs, private) {
		t.Errorf("with its range allowed: %+v", d)
	}
}

func TestRule6LossCounts(t *testing.T) {
	s := newScene(10, 14)
	s.candidate(1).Score.Loss = 25
	s.expect(t, steered, 2, 0)
	s.expectExplanation(t, 1, lossy)
	s.candidate(0).Score.Loss = 20
	s.expect(t, steered, 2, 1)
}

func TestRule6AFewLostProbesSendNobodyFurther(t *testing.T) {
	s := newScene(52)
	s.candidate(0).Score.Loss = 7
	s.expect(t, littleGain)
}

func TestRule7AHandshakeIsAScore(t *testing.T) {
	s := newScene(10)
	s.candidate(1).Score.Method = table.TCP
	s.expect(t, steered, 1, 0)
}

func TestRule10WhatAnImpostorCouldSayNeedsAWitness(t *testing.T) {
	one, two, word := []string{"a"}, []string{"a", "b"}, []string{table.SubnetSource}
	for name, test := range map[string]struct {
		reference        table.Reference
		verify           table.Verify
		refused, vouched [][]string
	}{
		"verify http":    {table.Reference{}, table.VerifyHTTP, [][]string{one}, [][]string{two, word}},
		"403":            {table.Reference{Status: 403}, table.VerifyTLS, [][]string{one}, [][]string{two, word}},
		"401":            {table.Reference{Status: 401}, table.VerifyTLS, [][]string{one}, [][]string{two, word}},
		"no certificate": {table.Reference{Basis: table.ByKey}, table.VerifyTLS, [][]string{one}, [][]string{two, word}},
		"only HTTP":      {table.Reference{Basis: table.ByWord}, table.VerifyTLS, [][]string{one, two}, [][]string{word}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(10)
			s.record.Reference, s.record.Verify, s.Policy.Verify = test.reference, test.verify, map[string]table.Verify{site: test.verify}
			s.candidate(0).Sources = word
			for _, sources := range test.refused {
				s.candidate(1).Sources = sources
				s.expect(t, littleGain)
			}
			for _, sources := range test.vouched {
				s.candidate(1).Sources = sources
				s.expect(t, steered, 1, 0)
			}
		})
	}
}

func TestRule17InAShortageOnlyWhatIsWatchedIsSteered(t *testing.T) {
	s := newScene(10)
	s.Shortage, s.record.Watch = 7, 5
	if d := s.expect(t, unwatched); !slices.Equal(d.Unwatched, hosts(1, 0)) {
		t.Errorf("it would be steered to %v", d.Unwatched)
	}
	s.record.Watch = 7
	s.expect(t, steered, 1, 0)
}

func TestRule11TheGainIsTwoMillisecondsAndATenth(t *testing.T) {
	for _, test := range []struct {
		owner, ours float64
		steered     bool
	}{{50, 45, true}, {50, 45.1, false}, {10, 8, true}, {10, 8.1, false}} {
		s := newScene(test.ours)
		s.candidate(0).Score.RTT = ms(test.owner)
		if d := Select(&s.record, s.owner, s.Conditions); d.Steered() != test.steered || d.OwnerRTT != ms(test.owner) {
			t.Errorf("%+v: got %+v", test, d)
		}
	}
}

func TestRule11TheNearestRotate(t *testing.T) {
	if d := newScene(21, 20, 21.1).expect(t, steered, 2, 1); d.Rotating != 2 || d.RTT != ms(20.5) {
		t.Errorf("within a twentieth: %+v", d)
	}
	if d := newScene(4, 4.5, 4.6).expect(t, steered, 1, 2); d.Rotating != 2 {
		t.Errorf("within half a millisecond: %+v", d)
	}
	s := newScene(10, 10, 10, 10, 10)
	s.expect(t, steered, 1, 2, 3, 4)
	s.expectExplanation(t, 4, served)
	s.expectExplanation(t, 5, slower)
}

func TestRule11AFallbackIsNoSlowerThanTheOwner(t *testing.T) {
	s := newScene(10, 30)
	s.candidate(0).Proof = table.Proof{}
	if d := s.expect(t, steered, 1, 2); d.Rotating != 1 {
		t.Errorf("%d addresses rotate", d.Rotating)
	}
	s.expectExplanation(t, 2, fallback)
	s.candidate(2).Score.RTT = ms(51)
	s.expect(t, steered, 1)
}

func TestRule11TheLeadGivesWayOnlyToAClearGain(t *testing.T) {
	s := newScene(10, 8.5)
	s.record.Lead = host(1)
	s.expect(t, steered, 1, 2)
	s.candidate(2).Score.RTT = ms(8)
	s.expect(t, steered, 2, 1)

	// A lead that no longer beats the owner must not keep the name from being steered.
	s = newScene(46, 44)
	s.record.Lead = host(1)
	s.expect(t, steered, 2, 1)
}

func TestRule12AnotherTarget(t *testing.T) {
	s := newScene(10, 10.1)
	s.candidate(2).Target = "other.example.org"
	if s.expect(t, steered, 1, 0).Flatten {
		t.Error("the chain is dropped for an address that is not the nearest")
	}
	s.expectExplanation(t, 2, otherTarget)

	s.candidate(2).Score.RTT = ms(5)
	if !s.expect(t, steered, 2, 1).Flatten {
		t.Error("an address is served under a target that it does not belong to")
	}
	s.owner.ChainSigned = true
	s.expect(t, steered, 1, 0)
}

func TestRule13ASignedSetIsOnlyReordered(t *testing.T) {
	s := newScene(5, 20, 10, 30)
	s.owner.Addrs, s.owner.Signed = hosts(0, 2, 3, 4), true
	s.expect(t, reordered, 3, 2, 4, 0)
	s.expectExplanation(t, 0, kept)
	s.withhold(3)
	s.expect(t, reordered, 2, 4, 0, 3)
}

func TestRule15NewAddressesOfTheOwner(t *testing.T) {
	s := newScene(10)
	s.owner.Addrs = hosts(9)
	if !s.expect(t, strangeOwner).Strange {
		t.Error("an unknown address is not to be measured")
	}
	s.owner.Addrs = []netip.Addr{host(0).Next()}
	if d := s.expect(t, steered, 1, 0); d.Strange || d.OwnerRTT != ms(50) {
		t.Errorf("a neighbour does not stand for it: %+v", d)
	}
	s.candidate(0).Proof.State = table.Failed
	s.expect(t, strangeOwner)
	s.candidate(0).Proof.State = table.Down
	s.expect(t, strangeOwner)

	s = newScene(10)
	s.owner.Addrs = hosts(0, 9)
	if !s.expect(t, steered, 1, 0).Strange {
		t.Error("the unknown half of a set is not to be measured")
	}
}

func TestRule17ASlowerAddressReplacesADeadOwner(t *testing.T) {
	newScene(80).expect(t, littleGain)
	for name, kill := range map[string]func(*scene){
		"silent":   func(s *scene) { s.candidate(0).Score.Method = table.Silent },
		"evicted":  func(s *scene) { s.candidate(0).Proof.State = table.Down },
		"withheld": func(s *scene) { s.withhold(0) },
		"barred":   func(s *scene) { s.bar(0) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(80)
			kill(s)
			s.expect(t, steered, 1)
		})
	}
}
