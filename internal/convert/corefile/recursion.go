package corefile

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/source"
	"github.com/activedns/activedns/recursor"
)

// usual holds the settings that need no line.
var usual = map[string]string{
	"min_ttl": "0", "max_ttl": "86400", "minimise": "on", "aggressive_nsec": "on", "udp_size": "1232", "serve_stale": "86400",
}

func (w *writer) recursion(t *text, r site.Recursion) {
	routes := w.fitting(r.Routes)
	secret := slices.ContainsFunc(routes, func(route site.Route) bool {
		return slices.ContainsFunc(route.Servers, holdsSecret)
	})
	w.aside(t, "zones", len(routes), secret, func(t *text) {
		for _, route := range routes {
			w.route(t, route)
		}
	})
	t.list("not_local", r.NotLocal)
	switch {
	case r.Anchors == nil:
		t.comment("DNSSEC was not validated. Take this line out to validate.")
		t.line("trust_anchor", "off")
	case !slices.Equal(r.Anchors, []string{site.Builtin}):
		for _, anchor := range r.Anchors {
			t.line("trust_anchor", anchor)
		}
	}
	t.list("insecure", r.Insecure)
	if r.Sources != nil {
		t.line(append([]string{"source"}, words(r.Sources)...)...)
	}
	if r.Cache > 0 {
		t.line("cache_size", fmt.Sprint(max(r.Cache>>20, 1), "MB"))
	}
	settings := maps.Clone(r.Settings)
	least, _ := strconv.Atoi(settings["min_ttl"])
	most, _ := strconv.Atoi(cmp.Or(settings["max_ttl"], fmt.Sprint(recursor.DefaultMaxTTL.Seconds())))
	if least > most {
		settings["min_ttl"] = strconv.Itoa(most)
	}
	for _, option := range slices.Sorted(maps.Keys(settings)) {
		if settings[option] != usual[option] {
			t.line(option, settings[option])
		}
	}
}

// fitting keeps the first route for each zone. Of too many, it leaves out those that
// go to the same servers as most others: a country's list, and not the campus's zones.
func (w *writer) fitting(routes []site.Route) (kept []site.Route) {
	first, alike := map[string]site.Route{}, map[string]int{}
	way := func(route site.Route) string { return strings.Join(route.Servers, " ") }
	for _, route := range routes {
		if other, taken := first[route.Zone]; taken {
			note := w.Lost
			if other.Kind == site.Copy || other.Kind == route.Kind && way(other) == way(route) {
				note = w.Remark
			}
			note(route.From, "%s is found by the %s at %s alone", route.Zone, other.From.Name, other.From.Place)
			continue
		}
		first[route.Zone], kept = route, append(kept, route)
		alike[way(route)]++
	}
	for len(kept) > campus.MaxZones {
		most := slices.MaxFunc(slices.Sorted(maps.Keys(alike)), func(a, b string) int { return alike[a] - alike[b] })
		kept = slices.DeleteFunc(kept, func(route site.Route) bool {
			left := way(route) == most && route.Zone != site.Root
			if left {
				w.Lost(route.From, "recurse takes %d zones, so the %d that go to these servers are left out", campus.MaxZones, alike[most])
			}
			return left
		})
		delete(alike, most)
	}
	return kept
}

func (w *writer) route(t *text, r site.Route) {
	line := []string{string(r.Kind), r.Zone}
	if len(r.Servers) > campus.MaxServers {
		w.Remark(r.From, "only the first %d servers are asked", campus.MaxServers)
		r.Servers = r.Servers[:campus.MaxServers]
	}
	switch {
	case r.File != "":
		line = append(line, r.File)
	case r.Kind == site.Copy:
		line = append(line, "primary")
	}
	line = append(line, r.Servers...)
	if r.Key != "" {
		line = append(line, "key", r.Key)
	}
	if r.First {
		line = append(line, "first")
	}
	t.line(line...)
}

// alike does not mind where, or in which order, the routes were written.
func alike(a, b site.Recursion) bool {
	for _, r := range []*site.Recursion{&a, &b} {
		r.Routes = slices.SortedStableFunc(slices.Values(r.Routes), func(x, y site.Route) int { return strings.Compare(x.Zone, y.Zone) })
		for i := range r.Routes {
			r.Routes[i].From = source.Option{}
		}
	}
	return reflect.DeepEqual(a, b)
}

func words[V fmt.Stringer](values []V) (all []string) {
	for _, value := range values {
		all = append(all, value.String())
	}
	return all
}
