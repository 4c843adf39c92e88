package named

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/source"
)

var anchorStatements = []string{"trust-anchors", "managed-keys", "trusted-keys", "dnssec-keys"}

// ReadAnchors has a recursion trust the keys of a file of BIND's, which Unbound takes too.
func ReadAnchors(d *site.Draft, path, text string, into *site.Recursion) error {
	top, err := parse(&d.Files, path, text, 0)
	readAnchors(d, top.all(anchorStatements...), into)
	return err
}

func readAnchors(d *site.Draft, statements block, into *site.Recursion) {
	for _, s := range statements {
		for _, key := range s.body() {
			fields, rrtype := key.words[1:], "DNSKEY"
			if kind := strings.ToLower(key.value()); strings.HasPrefix(kind, "initial-") || strings.HasPrefix(kind, "static-") {
				fields = fields[1:]
				if strings.HasSuffix(kind, "-ds") {
					rrtype = "DS"
				}
			}
			at := source.Option{Place: key.Place, Name: s.Name}
			// The look-aside registry closed in 2017, and old files still have its key.
			if zone, err := site.Name(key.Name); d.OK(at, err) && zone != "dlv.isc.org" {
				data := strings.Join(strings.Fields(strings.Join(fields, " ")), " ")
				d.Anchors(at, "", fmt.Sprintf("%s. IN %s %s", strings.TrimSuffix(zone, "."), rrtype, data), into)
			}
		}
	}
}

func (r *reader) readValidation(v *view) {
	validation, enabled := r.one(v.options, "dnssec-validation"), r.one(v.options, "dnssec-enable")
	anchors := r.take(slices.Concat(v.own, r.top), anchorStatements...)
	if validation.off() || enabled.off() {
		return
	}
	readAnchors(r.Draft, anchors, &v.Recursion)
	hasRoot := slices.ContainsFunc(anchors, func(s *statement) bool { return s.body().first(site.Root) != nil })
	switch {
	case !hasRoot && (validation == nil || validation.is("auto") || r.Incomplete):
		v.Recursion.Trust(site.Builtin)
	case v.Recursion.Anchors == nil && validation != nil:
		r.Remark(validation.Option, "with no trust anchor, nothing was validated")
	}
}

func (r *reader) readRecursion(v *view) {
	into := &v.Recursion
	r.readValidation(v)
	except := r.one(v.options, "validate-except")
	into.Insecure = r.names(except, except.body())
	r.readCache(v)
	if r.one(v.options, "qname-minimization").is("off", "disabled") {
		into.Set("minimise", "off")
	}
	if r.one(v.options, "synth-from-dnssec").off() {
		into.Set("aggressive_nsec", "off")
	}
	if s := r.one(v.options, "edns-udp-size"); s != nil {
		r.UDPSize(s.Option, s.value(), into)
	}
	for _, name := range []string{"query-source", "query-source-v6"} {
		switch s := r.one(v.options, name); {
		case name == "query-source-v6" && (s.is("none") || s.after("address") == "none"):
			into.Set("ipv6", "off")
		case s != nil && !s.is("*", "port") && s.after("address") != "*":
			r.Source(s.Option, cmp.Or(s.after("address"), s.value()), into)
		}
	}
	for _, s := range r.take(slices.Concat(v.own, r.top), "server") {
		if s.is("::/0") && site.Yes(r.one(s.body(), "bogus").value()) {
			into.Set("ipv6", "off")
		}
		r.take(s.body(), "keys")
		r.leave(s.body())
	}
	only := r.one(v.options, "forward").is("only")
	if route, ok := r.forwarding(v, r.one(v.options, "forwarders"), site.Root, only); ok && route.Kind == site.Forward {
		into.Routes = append(into.Routes, route)
	}
}

func (r *reader) readCache(v *view) {
	times := map[string]string{"min-cache-ttl": "min_ttl", "max-cache-ttl": "max_ttl", "max-ncache-ttl": "max_negative_ttl", "max-stale-ttl": "serve_stale"}
	for theirs, ours := range times {
		if s := r.one(v.options, theirs); s == nil {
			continue
		} else if n, err := seconds(s.value()); r.OK(s.Option, err) {
			r.Seconds(s.Option, ours, n, &v.Recursion)
		}
	}
	if answers, cache := r.one(v.options, "stale-answer-enable"), r.one(v.options, "stale-cache-enable"); answers.off() || cache.off() {
		v.Recursion.Set("serve_stale", "off")
	}
	if s := r.one(v.options, "max-cache-size"); s != nil {
		v.Recursion.Cache, _ = site.Size(s.value()) // the rest are shares of the memory
		if v.Recursion.Cache == 0 {
			r.Remark(s.Option, "the cache has a fixed size, 128MB unless cache_size says otherwise")
		}
	}
}

// readLocalNames comes after the zones. BIND has no special names but its empty
// zones, and leaves those out where everything is forwarded.
func (r *reader) readLocalNames(v *view) {
	into := &v.Recursion
	if into.Forwards() {
		into.NotLocal = []string{"local", "internal", "test", "alt"}
	}
	onlyForwards := slices.ContainsFunc(into.Routes, func(route site.Route) bool {
		return route.Zone == site.Root && route.Kind == site.Forward && !route.First
	})
	if r.one(v.options, "empty-zones-enable").off() || onlyForwards {
		into.NotLocal = append(into.NotLocal, "arpa")
	}
	for _, s := range r.take(v.options, "disable-empty-zone") {
		if name, err := site.Name(s.value()); r.OK(s.Option, err) {
			into.NotLocal = append(into.NotLocal, name)
		}
	}
}

// forwarding reads a list of forwarders. An empty one turns forwarding off.
func (r *reader) forwarding(v *view, s *statement, zone string, only bool) (site.Route, bool) {
	if s == nil {
		return site.Route{}, false
	}
	route := site.Route{From: s.Option, Kind: site.Forward, Zone: zone, First: !only}
	if len(s.body()) == 0 {
		route.Kind, route.First = site.Iterate, false
		return route, true
	}
	for _, e := range s.body() {
		tls, usual := cmp.Or(e.after("tls"), s.after("tls"), "none"), r.options.first("port").value()
		if tls != "none" {
			usual = "853"
		}
		port, err := site.Port(cmp.Or(e.after("port"), s.after("port"), usual, "53"))
		server, notServer := site.Server(e.Name, port)
		if tls != "none" && notServer == nil {
			settings := defined(r.top, "tls", tls).body()
			r.Authorities(s.Option, settings.first("ca-file").value(), &v.Recursion)
			server, notServer = site.Encrypted(site.TLS, settings.first("remote-hostname").value(), e.Name, port)
		}
		if r.OK(s.Option, cmp.Or(err, notServer)) {
			route.Servers = append(route.Servers, server)
		}
	}
	return route, route.Servers != nil
}
