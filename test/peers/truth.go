//go:build linux

package main

import (
	"encoding/csv"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/stats"
)

// An answer is a row of bench's CSV that has an address.
type answer struct {
	name, resolver string
	warm, compared bool
	addr           netip.Addr
	total          float64 // milliseconds
}

func readAnswers(path string) ([]answer, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	var answers []answer
	for _, row := range rows {
		if addr, err := netip.ParseAddr(row[4]); err == nil {
			total, _ := strconv.ParseFloat(row[slices.Index(rows[0], "total_ms")], 64) // a name that is not compared may have none
			answers = append(answers, answer{row[0], row[1], row[2] == "warm", row[3] == "true", addr, total})
		}
	}
	return answers, err
}

// A tally counts the answers that hold an address which does not serve the site.
type tally struct{ answers, broken int }

func (t *tally) add(truth *simnet.World, name string, addrs ...netip.Addr) {
	// No host is behind the private address that an owner gives.
	if len(addrs) == 0 || truth.Facts(name).Kind == simnet.Private {
		return
	}
	t.answers++
	if slices.ContainsFunc(addrs, func(addr netip.Addr) bool { return !truth.Serves(addr, name) }) {
		t.broken++
	}
}

func (t tally) String() string { return fmt.Sprintf("%d of %d", t.broken, t.answers) }

// broken judges the first address of a resolver's answers, cold and warm.
func (m *measurement) broken(truth *simnet.World, resolver string) (t tally) {
	for _, a := range m.answers {
		if a.resolver == resolver {
			t.add(truth, a.name, a.addr)
		}
	}
	return t
}

// bestKnown is the least RTT of the working addresses that any source has returned.
func bestKnown(truth *simnet.World, name string) time.Duration {
	best := time.Hour
	for _, seen := range truth.Returned(name, simnet.IPv4) {
		if truth.Serves(seen.Addr, name) {
			best = min(best, truth.RTT(seen.Addr))
		}
	}
	return best
}

// against returns the true mean RTT of our cold answers and that of the best
// known addresses, over the compared names that are no pools, or with pools over all.
func (m *measurement) against(truth *simnet.World, pools bool) (got, best float64, names int) {
	var gots, bests []float64
	for _, a := range m.answers {
		if a.resolver == ours && a.compared && !a.warm && (pools || !truth.Facts(a.name).Kind.IsPool()) {
			gots, bests = append(gots, stats.Millis(truth.RTT(a.addr))), append(bests, stats.Millis(bestKnown(truth, a.name)))
		}
	}
	return stats.Mean(gots), stats.Mean(bests), len(gots)
}

// totals returns our cold totals and a peer's, for the compared names that are no
// pools and for which the peer's answer works.
func (m *measurement) totals(truth *simnet.World, peer string) (our, their []float64) {
	mine := map[string]float64{}
	for _, a := range m.answers {
		if a.resolver == ours && !a.warm {
			mine[a.name] = a.total
		}
	}
	for _, a := range m.answers {
		if a.resolver == peer && a.compared && !a.warm && !truth.Facts(a.name).Kind.IsPool() && truth.Serves(a.addr, a.name) {
			our, their = append(our, mine[a.name]), append(their, a.total)
		}
	}
	return our, their
}

// worse counts the compared names, but for pools, for which our warm answer is truly further
// than a peer's, by the margins that steering calls a difference.
func (m *measurement) worse(truth *simnet.World, peer string) (names int) {
	rtts := map[[2]string]time.Duration{}
	for _, a := range m.answers {
		if a.compared && a.warm && !truth.Facts(a.name).Kind.IsPool() {
			rtts[[2]string{a.resolver, a.name}] = truth.RTT(a.addr)
		}
	}
	for key, theirs := range rtts {
		if key[0] == peer && rtts[[2]string{ours, key[1]}]-theirs >= max(2*time.Millisecond, theirs/10) {
			names++
		}
	}
	return names
}
