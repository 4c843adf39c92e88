package named

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/source"
)

// view is a view statement, or all of a file that has none.
type view struct {
	site.View
	own     block // its statements
	options block // those, and then the ones of options
	zones   map[string]block

	clients, destinations *acl
	// A client is offered recursion if all of these admit it, and all of on its listener.
	admitting, on []*acl
	cache         *statement // allow-query-cache

	guards       []guard
	blankings    []blanking
	translations []translation
	variants     map[string]*site.View
}

// guard is who may ask for one zone, and where.
type guard struct {
	source.Option
	zone        string
	served      bool // from a copy, and so also to clients without recursion
	clients, on *acl
}

func (r *reader) readViews(whole source.Option) {
	views := r.take(r.top, "view")
	for _, s := range views {
		if inClassIN(s) {
			r.readView(s.value(), s.body(), r.take(s.body(), "zone"), whole)
			r.leave(s.body())
		} else {
			r.Tuning(s.Option)
		}
	}
	if r.views == nil {
		r.readView("", nil, r.take(r.top, "zone"), whole)
	}
	for _, s := range r.top.all("zone") {
		if !r.used[s] {
			r.used[s] = true
			r.Lost(s.Option, "it stands outside the views")
		}
	}
}

func (r *reader) readView(name string, own, zones block, whole source.Option) {
	v := &view{own: own, options: slices.Concat(own, r.options), zones: map[string]block{}, variants: map[string]*site.View{}}
	v.Name = name
	r.views = append(r.views, v)
	r.take(own, "key")
	r.readAccess(v, whole)
	r.readRecursion(v)
	policy := r.one(v.options, "response-policy")
	r.readZones(v, zones, feedNames(policy))
	v.Recursion.Routes = slices.DeleteFunc(slices.Clone(v.Recursion.Routes), func(route site.Route) bool {
		return route.Kind == site.Iterate && !slices.ContainsFunc(v.Recursion.Routes, func(wider site.Route) bool {
			return wider.Kind != site.Iterate && site.Under(route.Zone, wider.Zone)
		})
	})
	r.readLocalNames(v)
	r.readFeeds(v, policy)
	r.readRebinding(v)
	r.readBlanking(v)
	r.readDNS64(v)
}

// readAccess has BIND's chain of defaults. allow-query holds for recursion only as one of them.
func (r *reader) readAccess(v *view, whole source.Option) {
	v.clients, v.destinations = r.acl(r.one(v.own, "match-clients"), r.anyone), r.acl(r.one(v.own, "match-destinations"), r.anyone)
	r.take(v.own, "match-recursive-only") // no other query is answered
	query, queryOn := r.one(v.options, "allow-query"), r.one(v.options, "allow-query-on")
	recursion, recursionOn := r.one(v.options, "allow-recursion"), r.one(v.options, "allow-recursion-on")
	v.cache = r.one(v.options, "allow-query-cache")
	cacheOn := r.one(v.options, "allow-query-cache-on")
	switch s := r.one(v.options, "recursion"); {
	case s.off():
		r.Lost(s.Option, "clients without recursion are refused; serving zones to them is an authoritative server's job")
		v.admitting = []*acl{new(acl)}
	case cmp.Or(recursion, v.cache, query) == nil:
		v.admitting = []*acl{aclOf(slices.Concat(r.own(whole, "localnets"), r.own(whole, "localhost"))...)}
	default:
		v.admitting = []*acl{r.acl(cmp.Or(recursion, v.cache, query), nil), r.acl(cmp.Or(v.cache, recursion, query), nil)}
	}
	v.on = []*acl{r.acl(cmp.Or(recursionOn, cacheOn), r.anyone), r.acl(cmp.Or(cacheOn, recursionOn), r.anyone), r.acl(queryOn, r.anyone)}
}

func allAllow(lists []*acl, p netip.Prefix) bool {
	return !slices.ContainsFunc(lists, func(a *acl) bool { return !a.allows(p) })
}

// clients returns those of one address of the server. The first view that matches a
// client has it, even to refuse it.
func (r *reader) clients(listener netip.Addr, blackhole *acl) site.Clients {
	at := site.Single(listener)
	return site.Partition(r.networks, func(client netip.Prefix) *site.View {
		i := slices.IndexFunc(r.views, func(v *view) bool { return v.clients.allows(client) && v.destinations.allows(at) })
		if i < 0 || blackhole.allows(client) {
			return nil
		}
		v := r.views[i]
		if allAllow(v.admitting, client) && allAllow(v.on, at) {
			return v.variant(client, at)
		}
		r.noteOutsider(v, client)
		return nil
	})
}

// noteOutsider tells what a client without recursion was given all the same.
func (r *reader) noteOutsider(v *view, client netip.Prefix) {
	if v.cache != nil && r.acl(v.cache, nil).allows(client) {
		r.Lost(v.cache.Option, "clients that may read the cache, but have no recursion, are refused")
	}
	i := slices.IndexFunc(v.guards, func(g guard) bool { return g.served && g.clients.allows(client) })
	if i >= 0 {
		at := v.guards[i].Option
		if s := slices.Concat(v.zones[v.guards[i].zone], v.options).first("allow-query"); s != nil {
			at = s.Option
		}
		r.Lost(at, "%s and any other zones were served to clients without recursion, who are now refused; that is an authoritative server's job", v.guards[i].zone)
	}
}
