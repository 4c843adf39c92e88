package table

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// The index is built at the first search, so searches come at any point of a run.
func TestProvenAtAgreesWithAPass(t *testing.T) {
	keys := rapid.Map(rapid.IntRange(0, 5), func(n int) Key { return Key{Name: fmt.Sprintf("site%d.example", n)} })
	addrs := rapid.Map(rapid.ByteRange(1, 4), func(n byte) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, n}) })
	candidates := rapid.SliceOfDistinct(rapid.Custom(func(t *rapid.T) Candidate {
		return Candidate{Addr: addrs.Draw(t, "addr"), Proof: Proof{State: rapid.SampledFrom([]ProofState{Proven, Down}).Draw(t, "state")}}
	}), func(c Candidate) netip.Addr { return c.Addr })

	rapid.Check(t, func(t *rapid.T) {
		table := New()
		record := func(t *rapid.T) *Record {
			return &Record{Key: keys.Draw(t, "key"), Candidates: candidates.Draw(t, "candidates")}
		}
		t.Repeat(map[string]func(*rapid.T){
			"update": func(t *rapid.T) {
				next := record(t)
				table.Upsert(next.Key, func(r *Record) bool { *r = *next; return true })
			},
			"merge":  func(t *rapid.T) { table.Merge(Batch{Entries: []Entry{record(t).Pack(), {Key: keys.Draw(t, "gone")}}}) },
			"remove": func(t *rapid.T) { table.Remove(keys.Draw(t, "key")) },
			"save":   func(*rapid.T) { table.Discard() },
			"search": func(t *rapid.T) { checkSearch(t, table, addrs.Draw(t, "addr")) },
		})
		table.Prune(table.Mark())
		if x := table.index; x != nil && (len(x.free) != len(x.keys)-1 || slices.ContainsFunc(x.buckets[:], func(b []posting) bool { return len(b) > 0 })) {
			t.Fatalf("the index of an empty table holds %v", x.keys)
		}
	})
}

func checkSearch(t *rapid.T, table *Table, addr netip.Addr) {
	var want []Key
	for r := range table.With(addr) {
		if r.Candidate(addr).Proof.State == Proven {
			want = append(want, r.Key)
		}
	}
	byName := func(a, b Key) int { return cmp.Compare(a.Name, b.Name) }
	got := table.ProvenAt(addr)
	slices.SortFunc(got, byName)
	slices.SortFunc(want, byName)
	if !slices.Equal(got, want) {
		t.Fatalf("%v is proven in %v, want %v", addr, got, want)
	}
}
