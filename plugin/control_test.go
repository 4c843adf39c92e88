package plugin

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/orders"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/table"
)

func (r *rig) order(action orders.Action, name string, addr netip.Addr, lift bool, hold time.Duration) admin.Receipt {
	r.Helper()
	order := orders.Order{Subject: orders.Subject{Action: action, Name: name, Addr: addr}, Lifted: lift}
	if hold > 0 {
		order.Until = time.Now().Add(hold)
	}
	receipt, err := r.site().Give(r.Context(), order)
	if err != nil || !receipt.Stored {
		r.Fatalf("%s gives %+v, %v", action, receipt, err)
	}
	return receipt
}

func (r *rig) expectLead(name string, want netip.Addr) {
	r.Helper()
	if got := r.ask(name); len(got) == 0 || got[0] != want {
		r.Fatalf("%s gets %v, want %v first", name, got, want)
	}
}

func TestPause(t *testing.T) {
	simulate(t, "it ends the fast lane's lease at once", func(r *rig) {
		names, far, near := r.many(2)
		r.start("", names...)
		var outcome steering.Outcome
		r.engine().Steering.Consult(r.Context(), r.deployment.sites[0].blocks[0], table.Key{Name: names[0]}, &outcome)
		if !outcome.Steered() || !outcome.Holds(time.Now()) {
			r.Fatal("it is not steered to begin with")
		}
		r.order(orders.Pause, names[0], netip.Addr{}, false, 0)
		if outcome.Holds(time.Now()) {
			r.Fatal("the lease outlives the pause")
		}
		r.expect(names[0], far[0])
		r.expectLead(names[1], near[1])

		r.order(orders.Pause, "", netip.Addr{}, false, 0)
		r.expect(names[1], far[1])
		r.order(orders.Pause, "", netip.Addr{}, true, 0)
		r.expect(names[0], far[0])
		r.expectLead(names[1], near[1])
	})
	for _, lost := range []string{"orders-default.json", "table.db"} {
		simulate(t, "it outlives a restart without "+lost, func(r *rig) {
			far, near := r.mismapped(site)
			r.start("", site)
			r.order(orders.Pause, site, netip.Addr{}, false, 0)
			r.pause(70 * day)
			if err := os.Remove(filepath.Join(r.dir, lost)); err != nil {
				r.Fatal(err)
			}
			r.start("", site)
			r.expect(site, far)
			r.order(orders.Pause, site, netip.Addr{}, true, 0)
			r.expectLead(site, near)
		})
	}
}

func TestOperatorsEviction(t *testing.T) {
	simulate(t, "it holds for its time, through retries and a restart", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("", site)
		r.order(orders.Evict, "", near, false, time.Hour)
		r.expect(site, far)
		r.order(orders.Remeasure, site, netip.Addr{}, false, 0)
		r.keepAsking(site, 20*time.Minute)
		r.pause(0)
		r.start("", site)
		r.keepAsking(site, 30*time.Minute)
		r.expect(site, far)
		if e := r.evictions(table.Operator); len(e) != 1 || e[0].Addr != near || !slices.Equal(e[0].ReplacedBy, list(far)) {
			r.Fatalf("the history has %+v", e)
		}
		r.await(11*time.Minute, site, near, far)
	})
	simulate(t, "the next best takes over, for that name alone", func(r *rig) {
		const other = "www.other.com"
		_, near := r.mismapped(site)
		r.mismapped(other)
		second := r.host(20*ms, site)
		r.Serve(near, other)
		r.offer(site, near, second)
		r.offer(other, near)
		r.start("", site, other)
		r.order(orders.Evict, site, near, false, day)
		r.expectLead(site, second)
		r.expectLead(other, near)
		time.Sleep(time.Minute)
		r.order(orders.Evict, site, near, true, 0)
		r.await(10*time.Second, site, near, second)
	})
}

func TestRemeasure(t *testing.T) {
	simulate(t, "it takes a new name, and new RTTs", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("")
		r.order(orders.Remeasure, site, netip.Addr{}, false, 0)
		time.Sleep(time.Minute)
		r.expect(site, near, far)
		r.ChangeHost(near, func(h *simnet.Host) { h.RTT = 200 * ms })
		r.order(orders.Remeasure, "", netip.Addr{}, false, 0)
		r.await(time.Minute, site, far)
		if left := r.engine().Orders.InForce(); len(left) > 0 {
			r.Fatalf("these are still in force: %v", left)
		}
	})
}

func TestHistoryOfAnswers(t *testing.T) {
	simulate(t, "it tells what was returned when, after a restart too", func(r *rig) {
		r.mismapped(site)
		r.start("", site)
		returned := map[time.Time][]netip.Addr{}
		for _, lift := range []bool{true, false, true} {
			r.order(orders.Pause, site, netip.Addr{}, lift, 0)
			r.keepAsking(site, time.Minute)
			returned[time.Now()] = r.ask(site)
			time.Sleep(time.Minute)
		}
		r.pause(time.Hour)
		r.start("", site)
		for at, want := range returned {
			if h := r.engine().History.Of(r.Context(), site, at); len(h.Changes) != 1 || !slices.Equal(h.Changes[0].Addrs, want) {
				r.Errorf("at %v it returned %v, and the history has %+v", at, want, h)
			}
		}
	})
	simulate(t, "shadow mode shows its gain, and claims no answer", func(r *rig) {
		far, _ := r.mismapped(site)
		r.start("mode shadow", site)
		r.keepAsking(site, time.Minute)
		h, gain := r.engine().History.Of(r.Context(), site, time.Time{}), r.site().Gain()
		if len(h.Changes) != 1 || !slices.Equal(h.Changes[0].Addrs, list(far)) || !strings.Contains(h.Changes[0].Reason, "shadow") {
			r.Errorf("the history has %+v", h)
		}
		if gain.InUse != (admin.InUse{Queries: 1, Steered: 1, Saved: 70}) || gain.With[50] != 10 || gain.Without[50] != 80 {
			r.Errorf("the gain is %+v", gain)
		}
	})
}
