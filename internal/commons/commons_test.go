package commons

import (
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/activedns/activedns/table"
)

var key = table.Key{Name: "www.example.com"}

// find asks the resolvers, which takes a second, unless another site has.
func find(t *testing.T, s Site) (asked bool) {
	s.Edit(t.Context(), key, time.Hour, func(found *table.Record) bool {
		asked = len(found.Candidates) == 0
		if asked {
			time.Sleep(time.Second)
			found.Add("192.0.2.53", table.Answer{Addrs: []netip.Addr{netip.MustParseAddr("192.0.2.1")}}, time.Now())
		}
		return asked
	})
	return asked
}

func TestOneSiteAsksAndAllHear(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const sites = 5
		p := New()
		p.SetSites(sites)
		asked, heard := make(chan bool, sites), make(chan table.Key, 2*sites)
		for range sites {
			go p.Site(nil).Board.HearFound(t.Context(), func(key table.Key) { heard <- key })
		}
		synctest.Wait()
		var finding sync.WaitGroup
		for range sites {
			finding.Go(func() {
				if find(t, p.Site(nil)) {
					asked <- true
				}
			})
		}
		finding.Wait()
		if found := p.Site(nil).Found(t.Context(), key); len(asked) != 1 || len(heard) != sites || len(found.Candidates) != 1 {
			t.Errorf("%d asked and %d heard, and they have %v", len(asked), len(heard), found.Candidates)
		}
	})
}

func TestOneSiteAloneKeepsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := New()
		p.SetSites(1)
		find(t, p.Site(nil))
		if found := p.Site(nil).Found(t.Context(), key); len(found.Candidates) > 0 {
			t.Errorf("it has %v", found.Candidates)
		}
	})
}

func TestSitesShareAResolversPace(t *testing.T) {
	p := New()
	north, south := p.Site(nil), p.Site(nil)
	if north.Pace("a", 10) != south.Pace("a", 10) || north.Pace("a", 10) == north.Pace("b", 10) {
		t.Error("there is not one queue for each resolver")
	}
}
