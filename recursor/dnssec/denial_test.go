package dnssec

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/recursor/internal/names"
)

const apex = "zone.test."

// model is a random zone, kept as a plain map so that the truth about any name
// can be read off it.
type model struct {
	types  map[string]bitmap // nil for a name that has only others below it
	style  string            // "nsec", "nsec3" or "opt-out"
	labels []string
}

func newModel(dice *rand.Rand) model {
	m := model{
		types:  map[string]bitmap{apex: {dns.TypeNS, dns.TypeSOA}},
		style:  []string{"nsec", "nsec3", "opt-out"}[dice.IntN(3)],
		labels: []string{"*", "a", "b", `a\000`, `a\.b`},
	}
	kinds := []bitmap{
		{dns.TypeA}, {dns.TypeA}, {dns.TypeA, dns.TypeTXT}, {dns.TypeTXT}, {dns.TypeCNAME},
		{dns.TypeNS}, {dns.TypeNS, dns.TypeDS}, {dns.TypeDNAME},
	}
	for range dice.IntN(12) {
		name, kind := m.pick(dice), kinds[dice.IntN(len(kinds))]
		if _, taken := m.types[name]; taken || m.beyond(name) || kind.ends() && name[0] == '*' {
			continue
		}
		m.types[name] = kind
		for name = names.Parent(name); !m.exists(name); name = names.Parent(name) {
			m.types[name] = nil
		}
	}
	return m
}

func (m model) pick(dice *rand.Rand) string {
	name := apex
	for range dice.IntN(4) {
		name = m.labels[dice.IntN(len(m.labels))] + "." + name
	}
	return name
}

func (m model) exists(name string) bool { _, ok := m.types[name]; return ok }

func (m model) encloser(name string) string {
	for !m.exists(name) {
		name = names.Parent(name)
	}
	return name
}

// beyond reports whether name lies below a delegation or a DNAME.
func (m model) beyond(name string) bool {
	types := m.types[m.encloser(name)]
	return !m.exists(name) && (types.has(dns.TypeDNAME) || types.has(dns.TypeNS) && !types.has(dns.TypeSOA))
}

// source returns the name that answers for name, or "".
func (m model) source(name string) string {
	wildcard := "*." + m.encloser(name)
	switch {
	case m.exists(name):
		return name
	case m.exists(wildcard) && !m.beyond(name):
		return wildcard
	}
	return ""
}

func (m model) noData(name string, qtype uint16) bool {
	source := m.source(name)
	types := m.types[source]
	if source == "" || types.has(qtype) || types.has(dns.TypeCNAME) {
		return false
	}
	if qtype == dns.TypeDS {
		return source != apex
	}
	return source == apex || !types.has(dns.TypeNS)
}

// hidden reports whether opt-out leaves name out of the chain: nothing at or
// below it is signed.
func (m model) hidden(name string) bool {
	for other, types := range m.types {
		if names.Within(other, name) && types != nil && !slices.Equal(types, bitmap{dns.TypeNS}) {
			return false
		}
	}
	return m.style == "opt-out"
}

func (m model) chain() []dns.RR {
	keys := map[string]string{}
	for name, types := range m.types {
		switch {
		case m.style == "nsec" && types != nil:
			keys[names.SortKey(name)] = name
		case m.style != "nsec" && !m.hidden(name):
			keys[dns.HashName(name, dns.SHA1, 1, "ab")] = name
		}
	}
	order := slices.Sorted(maps.Keys(keys))
	var records []dns.RR
	for i, key := range order {
		name, next := keys[key], order[(i+1)%len(order)]
		if m.style == "nsec" {
			records = append(records, &dns.NSEC{Hdr: dns.RR_Header{Name: name}, NextDomain: strings.ToUpper(keys[next]), TypeBitMap: m.types[name]})
			continue
		}
		rr := &dns.NSEC3{
			Hdr: dns.RR_Header{Name: strings.ToLower(key) + "." + apex}, Hash: dns.SHA1, Iterations: 1, Salt: "ab",
			NextDomain: next, TypeBitMap: m.types[name],
		}
		if m.style == "opt-out" {
			rr.Flags = optOut
		}
		records = append(records, rr)
	}
	return records
}

// checkProofs holds the proofs to two properties. No choice among a zone's true
// records proves what is false, and all of them together prove what is true.
func checkProofs(t *testing.T, seed uint64, proved map[string]int) {
	dice := rand.New(rand.NewPCG(seed, 0))
	m := newModel(dice)
	whole := m.chain()
	for range 30 {
		name, qtype := m.pick(dice), []uint16{dns.TypeA, dns.TypeTXT, dns.TypeDS}[dice.IntN(3)]
		wildcard := "*." + names.Suffix(name, 2+dice.IntN(3))
		part := slices.DeleteFunc(slices.Clone(whole), func(dns.RR) bool { return dice.IntN(3) == 0 })
		dice.Shuffle(len(part), func(i, j int) { part[i], part[j] = part[j], part[i] })
		for _, claim := range []struct {
			what  string
			holds bool
			prove func(*Denial) Verdict
		}{
			{"name error", m.source(name) == "" && !m.beyond(name), func(d *Denial) Verdict { return d.NameError(name) }},
			{"no data", m.noData(name, qtype), func(d *Denial) Verdict { return d.NoData(name, qtype) }},
			{"expansion", !m.exists(name) && m.source(name) == wildcard, func(d *Denial) Verdict { return d.Expansion(name, wildcard) }},
		} {
			// A wildcard's own signature shows that it exists.
			if claim.what == "expansion" && m.types[wildcard] == nil {
				continue
			}
			all, some := claim.prove(NewDenial(apex, whole, new(Budget))), claim.prove(NewDenial(apex, part, new(Budget)))
			// Only opt-out may leave a claim open, and not one about a name that it lists.
			least, most := Secure, Bogus
			if m.style == "opt-out" && (!m.exists(name) || m.hidden(name)) {
				least, most = Insecure, Insecure
			}
			// Where it hides the encloser, a wildcard further up may spoil the proof.
			if (claim.what != "no data" || qtype != dns.TypeDS) && m.hidden(m.encloser(name)) && slices.ContainsFunc(slices.Collect(maps.Keys(m.types)), isWildcard) {
				least = Bogus
			}
			if claim.holds && all.Status < least || !claim.holds && max(all.Status, some.Status) > most {
				t.Fatalf("seed %d: %s for %s %s (%s) is %t, but the verdicts are %v and %v in\n%v",
					seed, claim.what, name, dns.Type(qtype), wildcard, claim.holds, all, some, m)
			}
			proved[fmt.Sprint(m.style, " ", claim.what, " ", all.Status)]++
		}
	}
}

func isWildcard(name string) bool { return name[0] == '*' }

func TestProofsAreSoundAndComplete(t *testing.T) {
	proved := map[string]int{}
	for seed := range uint64(800) {
		checkProofs(t, seed, proved)
	}
	for _, claim := range []string{"name error", "no data", "expansion"} {
		for _, outcome := range []string{"nsec %s secure", "nsec %s bogus", "nsec3 %s secure", "nsec3 %s bogus", "opt-out %s insecure"} {
			if key := fmt.Sprintf(outcome, claim); proved[key] < 20 {
				t.Errorf("%q came up only %d times", key, proved[key])
			}
		}
	}
}

func FuzzProofs(f *testing.F) {
	f.Add(uint64(1))
	f.Fuzz(func(t *testing.T, seed uint64) { checkProofs(t, seed, map[string]int{}) })
}

// FuzzDenialRecords gives the proofs records that no sound zone has.
func FuzzDenialRecords(f *testing.F) {
	for _, text := range []string{
		apex + " NSEC z." + apex + " NS SOA",
		apex + " NSEC z. NS SOA",
		strings.ToLower(dns.HashName(apex, dns.SHA1, 0, "")) + "." + apex + " NSEC3 1 0 0 - " + strings.Repeat("0", hashLength) + " NS SOA",
	} {
		wire, err := (&dns.Msg{Ns: []dns.RR{parse(f, text)}}).SetQuestion("a."+apex, dns.TypeA).Pack()
		if err != nil {
			f.Fatal(err)
		}
		f.Add(wire)
		untidy := append(slices.Clone(wire), 1, 0) // an empty block, which the record's length must take in
		untidy[len(wire)-int(lengthOf(f, wire))-1] += 2
		f.Add(untidy)
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		var msg dns.Msg
		if dnsclient.Unpack(&msg, wire) != nil || len(msg.Question) == 0 {
			return
		}
		for _, rr := range msg.Ns {
			rr.Header().Name = dns.CanonicalName(rr.Header().Name)
		}
		name, d := dns.CanonicalName(msg.Question[0].Name), NewDenial(apex, msg.Ns, new(Budget))
		for _, verdict := range []Verdict{d.NameError(name), d.NoData(name, msg.Question[0].Qtype), d.Expansion(name, "*."+apex)} {
			if verdict.Status != Bogus && !names.Within(name, apex) || verdict.Status != Secure && verdict.Reason == "" {
				t.Errorf("%s: %v", name, verdict)
			}
		}
		if name == apex && d.NameError(name).Status == Secure {
			t.Error("the zone denied itself")
		}
	})
}

func TestCostlyHashing(t *testing.T) {
	record := func(iterations int, salt string) dns.RR {
		hash := strings.Repeat("0", hashLength)
		return parse(t, fmt.Sprintf("%s.%s NSEC3 1 0 %d %s %[1]s", hash, apex, iterations, salt))
	}
	budget := new(Budget)
	verdict := NewDenial(apex, []dns.RR{record(maxIterations+1, "-")}, budget).NameError("a." + apex)
	if verdict.Status != Insecure || verdict.Code != dns.ExtendedErrorCodeUnsupportedNSEC3IterValue || budget.rounds.Load() != 0 {
		t.Errorf("too many iterations: %v after %d rounds", verdict, budget.rounds.Load())
	}
	records := []dns.RR{record(maxIterations, "01"), record(maxIterations, "02"), record(maxIterations, "03")}
	verdict = NewDenial(apex, records, budget).NameError(strings.Repeat("a.", 100) + apex)
	if verdict.Status != Bogus || !budget.Spent() || budget.rounds.Load() > maxHashRounds+maxIterations+1 {
		t.Errorf("a long name: %v after %d rounds", verdict, budget.rounds.Load())
	}
}

// lengthOf returns that of the data of a message's last record.
func lengthOf(t testing.TB, wire []byte) uint16 {
	var msg dns.Msg
	if err := msg.Unpack(wire); err != nil {
		t.Fatal(err)
	}
	return msg.Ns[0].Header().Rdlength
}

func TestNSECThatLeavesItsZoneProvesNothing(t *testing.T) {
	for next, want := range map[string]Status{"z." + apex: Secure, apex: Secure, "zzzz.": Bogus, names.Parent(apex): Bogus, ".": Bogus} {
		d := NewDenial(apex, []dns.RR{parse(t, apex+" NSEC "+next+" NS SOA")}, new(Budget))
		if gone, empty := d.NameError("a."+apex), d.NoData(apex, dns.TypeA); gone.Status != want || empty.Status != want {
			t.Errorf("up to %s: got %v and %v, want %s", next, gone, empty, want)
		}
	}
}

func TestOptOutDoesNotExcuseAWildcardThatHasTheType(t *testing.T) {
	for _, c := range []struct {
		wildcard, asked uint16
		want            Status
	}{
		{dns.TypeCNAME, dns.TypeA, Bogus}, {dns.TypeA, dns.TypeA, Bogus}, {dns.TypeTXT, dns.TypeA, Insecure},
		{dns.TypeCNAME, dns.TypeDS, Insecure}, // the name may be an unsigned delegation
	} {
		m := model{style: "opt-out", types: map[string]bitmap{apex: {dns.TypeNS, dns.TypeSOA}, "*." + apex: {c.wildcard}}}
		if got := NewDenial(apex, m.chain(), new(Budget)).NoData("a."+apex, c.asked); got.Status != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
