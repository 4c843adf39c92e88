package live

import (
	"fmt"
	"net/netip"
	"testing"
)

const name = "www.example.com"

func client(i byte) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, i}) }

// popularise uses more clients than it takes, since two may get the same mark.
func popularise(c *Counts) {
	for i := range byte(2 * minClients) {
		c.Observe(name, client(i), MinQueries)
	}
}

func standing(c *Counts) (own Name, names int) {
	c.Visit(false, func(n Name) {
		names++
		if n.Name == name {
			own = n
		}
	})
	return own, names
}

func TestWhoMakesANameEligible(t *testing.T) {
	crowd := []netip.Addr{client(1), client(2), client(3), client(4), client(5)}
	for what, c := range map[string]struct {
		clients []netip.Addr
		each    uint32
		want    bool
	}{
		"two clients that ask often":     {crowd[:2], 1000, false},
		"a crowd that asks too seldom":   {crowd, 3, false},
		"a crowd that asks often enough": {crowd, 4, true},
		"an operator, twice":             {[]netip.Addr{netip.IPv6Loopback()}, 2, false},
		"an operator, three times":       {[]netip.Addr{netip.IPv6Loopback()}, 3, true},
	} {
		counts, got := New(1000), false
		for _, addr := range c.clients {
			got = counts.Observe(name, addr, c.each)
		}
		if got != c.want {
			t.Errorf("%s: eligible is %v", what, got)
		}
	}
}

func TestOneClientsFloodPushesOutNoEligibleName(t *testing.T) {
	const capacity, flood = 1024, 20_000
	c := New(capacity)
	popularise(c)
	for i := range flood {
		c.Observe(fmt.Sprint(i, ".example.net"), client(9), 1000)
	}
	own, names := standing(c)
	if rest := c.Visit(false, func(Name) {}); !own.Eligible || names > capacity || names+int(rest.Names) != flood+1 {
		t.Fatalf("%d names are held, among them %+v, and %+v are dropped", names, own, rest)
	}
}

func TestANameWaitsUntilItIsTakenAndThenFades(t *testing.T) {
	c := New(1000)
	expect := func(when string, want bool) {
		t.Helper()
		if _, waiting := c.Changed(); waiting != want {
			t.Fatalf("%s, waiting is %v", when, waiting)
		}
	}
	popularise(c)
	expect("once it is popular", true)
	c.Take(name)
	expect("once it is taken", false)
	c.Age(0.5)
	expect("in the next cycle", true)
	c.Age(0.05)
	expect("when few ask for it", false)
	c.Age(0.05)
	if _, names := standing(c); names > 0 {
		t.Fatal("it is never forgotten")
	}
}
