package mapping

import (
	"math"
	"testing"

	"github.com/activedns/activedns/internal/simnet/geo"
)

var plan = geo.Plan{First: geo.Reserved, PerPlace: 64}

func TestMistakesAreAsCommonAsAsked(t *testing.T) {
	for _, c := range []struct {
		spec                Spec
		elsewhere, unmapped float64
	}{
		{Spec{}, 0, 0},
		{Spec{Spill: 0.25}, 0.25, 0},
		{Spec{Lost: 0.3}, 0.3, 0},
		{Spec{Unmapped: 0.2}, 0.2, 0.2},
	} {
		spec := c.spec
		spec.Sites, spec.Blocks, spec.Picks, spec.Broadest, spec.Narrowest = geo.Places, 2, 1, 24, 24
		cdn, clients := Deploy(spec, plan, map[geo.Block]bool{}, 1), geo.Places*plan.PerPlace
		var elsewhere, unmapped float64
		for n := range clients {
			client := plan.First + geo.Block(n)
			replicas, scope := cdn.Map(client)
			home, _ := plan.Place(client)
			if at, _ := plan.Place(replicas[0]); at != home {
				elsewhere += 1 / float64(clients)
			}
			if scope == 0 {
				unmapped += 1 / float64(clients)
			}
		}
		if math.Abs(elsewhere-c.elsewhere) > c.elsewhere/10 || math.Abs(unmapped-c.unmapped) > c.unmapped/10 {
			t.Errorf("%+v sends %.3f elsewhere, and leaves %.3f unmapped", c.spec, elsewhere, unmapped)
		}
	}
}

func TestCDNsFavourHubsAndShareNoBlock(t *testing.T) {
	taken, spec := map[geo.Block]bool{}, Spec{Sites: 10, Blocks: 1}
	first, second := Deploy(spec, plan, taken, 1), Deploy(spec, plan, taken, 1)
	inHubs := 0
	for _, replica := range append(first.Replicas, second.Replicas...) {
		if at, _ := plan.Place(replica); int(at) < geo.Hubs {
			inHubs++
		}
	}
	if len(taken) != 20 || inHubs < 10 {
		t.Errorf("twenty replicas take %d blocks, and %d are in hubs", len(taken), inHubs)
	}
}
