package named

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/transfer"
)

func inClassIN(s *statement) bool { return s.word(2) == "{" || strings.EqualFold(s.word(2), "in") }

func (r *reader) readZones(v *view, zones block, feeds []string) {
	for _, s := range zones {
		name, err := site.Zone(s.value())
		if !inClassIN(s) {
			r.Tuning(s.Option)
			continue
		}
		if !r.OK(s.Option, err) {
			continue
		}
		body := s.body()
		if other := body.first("in-view"); other != nil {
			r.used[other] = true
			body = slices.Concat(body, defined(defined(r.top, "view", other.value()).body(), "zone", s.value()).body())
		}
		v.zones[name] = body
		if !slices.Contains(feeds, name) {
			r.readZone(v, s, name, body)
		}
	}
}

func (r *reader) readZone(v *view, s *statement, name string, body block) {
	kind, file := r.one(body, "type"), r.one(body, "file").value()
	only := r.one(body, "forward").is("only")
	forwarding, forwards := r.forwarding(v, r.one(body, "forwarders"), name, only)
	route := site.Route{From: s.Option, Kind: site.Copy, Zone: name}
	var err error
	switch {
	case kind.is("hint") && name == site.Root:
		r.Hints(s.Option, file, &v.Recursion)
		return
	case kind.is("forward") && forwards:
		route = forwarding
	case kind.is("forward"):
		route.Kind = site.Iterate
	case kind.is("master", "primary") && r.isBuiltIn(name, file):
		r.Tuning(s.Option)
		return
	case kind.is("master", "primary"):
		route.File, err = r.zoneFile(v, body, name, file, r.ZoneFile)
	case kind.is("mirror") && name == site.Root && body.first("masters", "primaries") == nil:
		r.Remark(s.Option, `no copy of the root is kept; for one, write "zone . primary ADDR..."`)
		return
	case kind.is("slave", "secondary", "mirror"):
		route.Servers, route.Key, err = r.primaries(v, body)
	case kind.is("stub"):
		route.Kind = site.Stub
		route.Servers, _, err = r.remoteServers(r.one(body, "masters", "primaries"), "", "", nil)
	case kind.is("static-stub"):
		route.Kind = site.Stub
		route.Servers, _, err = r.remoteServers(r.one(body, "server-addresses"), "", "", nil)
		if names := r.one(body, "server-names"); names != nil {
			r.Lost(names.Option, "a server is given by its address")
		}
	default:
		err = fmt.Errorf("a zone of type %.40q has no counterpart", kind.value())
	}
	switch {
	case route.Kind == site.Stub && forwarding.Kind == site.Forward:
		route, err = forwarding, nil // BIND asks the forwarders before a stub's servers
	case route.Kind == site.Copy && forwarding.Kind == site.Forward:
		r.Lost(forwarding.From, "the zone's delegations are followed, and not forwarded")
	case route.Kind == site.Stub && err == nil && route.Servers == nil:
		err = errors.New("it has no server with an address")
	}
	if err != nil {
		r.Lost(s.Option, "%s is left out: %v", name, err)
	} else {
		v.add(route)
		r.guard(v, s, route, body)
	}
	r.take(body, "allow-query", "allow-query-on")
	r.leave(body)
}

// add lets a zone for the root take the place of the view's forwarders.
func (v *view) add(route site.Route) {
	routes := &v.Recursion.Routes
	if route.Zone == site.Root && (route.Kind != site.Copy || route.File != "" || !v.Recursion.Forwards()) {
		*routes = slices.DeleteFunc(*routes, func(other site.Route) bool { return other.Zone == site.Root })
	}
	if route.Zone != site.Root || route.Kind != site.Iterate {
		*routes = append(*routes, route)
	}
}

// guard keeps a zone from the clients that its allow-query does not admit.
func (r *reader) guard(v *view, s *statement, route site.Route, body block) {
	if route.Kind == site.Forward || route.Kind == site.Iterate || route.Zone == site.Root {
		return
	}
	scope := body
	if route.Kind == site.Copy {
		scope = slices.Concat(body, v.options)
	}
	name, err := site.Name(route.Zone)
	if err != nil { // a classless zone is reached through aliases alone
		return
	}
	v.guards = append(v.guards, guard{s.Option, name, route.Kind == site.Copy, r.acl(scope.first("allow-query"), r.anyone), r.acl(scope.first("allow-query-on"), r.anyone)})
}

func (r *reader) zoneFile(v *view, body block, name, file string, check func(zone, written string) (string, error)) (string, error) {
	if format := slices.Concat(body, v.options).first("masterfile-format"); format != nil && !format.is("text") {
		return "", errors.New("its file is not text; named-compilezone -F text makes one that is")
	}
	return check(name, file)
}

// builtIn matches the zones that the packages ship, and that recurse answers by itself.
var builtIn = regexp.MustCompile(`^(localhost(\.localdomain)?|((0|10|127|255|0\.0\.127|1\.0\.0\.127|168\.192|254\.169|(1[6-9]|2\d|3[01])\.172)\.in-addr|[01](\.0){30,31}\.ip6)\.arpa)$`)

// isBuiltIn reports whether a zone holds nothing of the site's own.
func (r *reader) isBuiltIn(name, file string) bool {
	if !builtIn.MatchString(name) {
		return false
	}
	text, err := r.Read(r.Path(file))
	if err != nil {
		return !slices.Contains(site.PrivateReverse, name) || strings.Contains(file, "empty")
	}
	parser := dns.NewZoneParser(strings.NewReader(text), name+".", "")
	parser.SetDefaultTTL(0)
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		pointer, _ := rr.(*dns.PTR)
		switch rrtype := rr.Header().Rrtype; {
		case rrtype == dns.TypeSOA, rrtype == dns.TypeNS:
		case name != "localhost.localdomain" && dnsclient.Address(rr).IsLoopback():
		case pointer != nil && strings.EqualFold(pointer.Ptr, "localhost."):
		default:
			return false
		}
	}
	return parser.Err() == nil
}

// primaries returns those of a zone that share the first one's key, and the key's file.
func (r *reader) primaries(v *view, body block) (servers []string, keyFile string, err error) {
	s := r.one(body, "masters", "primaries")
	all, keys, err := r.remoteServers(s, "", "", nil)
	if err != nil || all == nil {
		return nil, "", cmp.Or(err, errors.New("it has no primary"))
	}
	scope := slices.Concat(v.own, r.top)
	for i, server := range all {
		keys[i] = cmp.Or(keys[i], serverKey(scope, server))
		if keys[i] == keys[0] {
			servers = append(servers, server)
		} else {
			r.Remark(s.Option, "a zone has one key, so %s is not asked", server)
		}
	}
	if keys[0] != "" {
		keyFile, err = r.keyFile(defined(scope, "key", keys[0]))
	}
	return servers, keyFile, err
}

// serverKey returns the name of the key that a server statement gives to an address.
func serverKey(scope block, server string) string {
	to, _ := dnsclient.ParseServer(server) // site.Server has spelled it
	for _, s := range scope.all("server") {
		if prefix, err := network(s.value()); err == nil && prefix.Contains(to.Addr.Addr()) {
			if keys := s.body().first("keys"); len(keys.body()) > 0 {
				return keys.body()[0].Name
			} else if keys != nil {
				return keys.value()
			}
		}
	}
	return ""
}

// remoteServers expands a list of servers, and gives the name of each one's key.
func (r *reader) remoteServers(s *statement, port, key string, within block) (servers, keys []string, err error) {
	if slices.Contains(within, s) || len(within) == maxListDepth {
		return nil, nil, errors.New("its lists of servers are nested too deep")
	}
	port = cmp.Or(s.after("port"), port)
	for _, e := range s.body() {
		key := cmp.Or(e.after("key"), key)
		if list := r.remotes[e.Name]; list != nil {
			more, moreKeys, err := r.remoteServers(list, port, key, append(within, s))
			if err != nil || len(servers) > campus.MaxServers {
				return servers, keys, err
			}
			servers, keys = append(servers, more...), append(keys, moreKeys...)
			continue
		}
		number, badPort := site.Port(cmp.Or(e.after("port"), port, r.options.first("port").value(), "53"))
		server, err := site.Server(e.Name, number)
		if tls := e.after("tls"); tls != "" && tls != "none" {
			err = errors.New("zones are not transferred over TLS")
		}
		if err := cmp.Or(badPort, err); err != nil {
			return nil, nil, err
		}
		servers, keys = append(servers, server), append(keys, key)
	}
	return servers, keys, nil
}

// maxListDepth is more than anyone nests lists of servers.
const maxListDepth = 4

// keyFile leaves a key in its file if it is alone there, and else gives it one.
func (r *reader) keyFile(key *statement) (string, error) {
	if key == nil {
		return "", errors.New("its key was not found")
	}
	if _, err := transfer.ReadKey(key.File); err == nil && site.Writable(key.File) == nil {
		return key.File, nil
	}
	algorithm, secret := key.body().first("algorithm").value(), strings.Join(strings.Fields(key.body().first("secret").value()), "")
	text := fmt.Sprintf("key %q {\n\talgorithm %q;\n\tsecret %q;\n};\n", key.value(), algorithm, secret)
	if _, err := transfer.ParseKey(text); err != nil {
		return "", fmt.Errorf("its key cannot be used: %w", err)
	}
	return r.Keep(key.value(), ".key", text, true), nil
}
