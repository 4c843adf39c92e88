package unbound

import (
	"cmp"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/dnsclient"
)

// endpoint reads HOST[@PORT][#NAME].
func endpoint(text string, usual uint16) (host string, port uint16, name string, err error) {
	text, name, _ = strings.Cut(text, "#")
	host, written, hasPort := strings.Cut(text, "@")
	port = usual
	if hasPort {
		port, err = site.Port(written)
	}
	return host, port, name, err
}

// isOn goes by the clause's own option, or else by the server's.
func (r *reader) isOn(c clause, global string, own ...string) bool {
	options := r.server[global]
	return site.Yes(c.last(own...).value()) || options != nil && site.Yes(options[len(options)-1].value())
}

func (r *reader) readRoute(c clause) {
	kind := strings.TrimSuffix(c.Name, "-zone")
	zone, err := site.Zone(c.last("name").value())
	if !r.OK(c.Option, err) {
		return
	}
	route := site.Route{From: c.Option, Kind: site.Kind(kind), Zone: zone}
	scheme := ""
	if route.Kind == site.Forward && r.isOn(c, "tls-upstream", "forward-tls-upstream", "forward-ssl-upstream") {
		scheme = string(site.TLS)
	} else if route.Kind == site.Forward && r.isOn(c, "tcp-upstream", "forward-tcp-upstream") {
		scheme = "tcp://"
	}
	servers := 0
	for _, o := range c.options {
		switch o.Name {
		case "name", "forward-tls-upstream", "forward-ssl-upstream", "forward-tcp-upstream":
		case "forward-first":
			route.First = route.Kind == site.Forward && site.Yes(o.value())
		case kind + "-addr", kind + "-host":
			servers++
			route.Servers = append(route.Servers, r.servers(o, scheme)...)
		default:
			r.Sort(&table, o.Option, o.value())
		}
	}
	switch {
	case servers == 0 && zone == site.Root:
		r.Tuning(c.Option)
	case servers == 0:
		r.recursion.Routes = append(r.recursion.Routes, site.Route{From: c.Option, Kind: site.Iterate, Zone: zone})
	case route.Servers == nil:
		r.Lost(c.Option, "%s has no server left, so its names are resolved like any other", zone)
	default:
		r.addRoute(route)
	}
}

// addRoute lets a copy of a zone win, as it does in Unbound.
func (r *reader) addRoute(route site.Route) {
	if route.Kind == site.Copy {
		r.recursion.Routes = slices.Insert(r.recursion.Routes, 0, route)
	} else {
		r.recursion.Routes = append(r.recursion.Routes, route)
	}
}

// servers finds a host's addresses in the local data, since no name is looked up here.
func (r *reader) servers(o option, scheme string) (servers []string) {
	usual := uint16(dnsclient.Port)
	if strings.Contains(o.value(), "#") && scheme == string(site.TLS) {
		usual = 853
	}
	host, port, name, err := endpoint(o.value(), usual)
	if !r.OK(o.Option, err) {
		return nil
	}
	hosts := []string{host}
	switch {
	case scheme == string(site.TLS):
		server, err := site.Encrypted(site.TLS, name, host, port)
		if !r.OK(o.Option, err) {
			return nil
		}
		if name == "" && strings.HasSuffix(o.Name, "-addr") {
			r.Remark(o.Option, "the server's certificate is now checked, and must show its address; if it shows a name, write tls://NAME@ADDRESS")
		}
		return []string{server}
	case strings.HasSuffix(o.Name, "-host"):
		hosts = r.global.addresses(host)
	}
	if hosts == nil {
		r.Lost(o.Option, "a server is given by its address: write that of %.80q", host)
	}
	spell := site.Server
	if scheme != "" {
		spell = site.OverTCP
	}
	for _, host := range hosts {
		if server, err := spell(host, port); r.OK(o.Option, err) {
			servers = append(servers, server)
		}
	}
	return servers
}

// origin is where an auth-zone or an rpz comes from.
type origin struct {
	zone      string
	primaries []string
	file, url string
	named     []option // the primaries that have no address
}

// readOrigin leaves the options that are not its own to other.
func (r *reader) readOrigin(c clause, other func(option)) (from origin, ok bool) {
	for _, o := range c.options {
		switch o.Name {
		case "name":
		case "zonefile":
			from.file = r.file(o)
		case "url":
			from.url = cmp.Or(from.url, o.value())
		case "primary", "master":
			host, port, name, err := endpoint(o.value(), dnsclient.Port)
			if server, notAddr := site.Server(host, port); err == nil && notAddr == nil && name == "" {
				from.primaries = append(from.primaries, server)
			} else {
				from.named = append(from.named, o)
			}
		default:
			other(o)
		}
	}
	zone, err := site.Zone(c.last("name").value())
	from.zone = zone
	for _, o := range from.named {
		if from.primaries != nil || zone == site.Root {
			r.Remark(o.Option, "a primary that has a name, or takes TLS, is left out")
		} else {
			r.Lost(o.Option, "a primary is given by its address, and asked without TLS, so the zone is not kept current")
		}
	}
	return from, r.OK(c.Option, err)
}

func (r *reader) readCopy(c clause) {
	from, ok := r.readOrigin(c, func(o option) {
		if o.Name != "for-downstream" && o.Name != "for-upstream" {
			r.Sort(&table, o.Option, o.value())
		}
	})
	downstream := c.last("for-downstream").value() != "no"
	route := site.Route{From: c.Option, Kind: site.Copy, Zone: from.zone, Servers: from.primaries}
	switch {
	case !ok:
		return
	case !downstream && c.last("for-upstream").value() == "no":
		r.Tuning(c.Option)
		return
	case from.zone == site.Root && (from.primaries == nil && (from.url != "" || from.named != nil) || !downstream && r.forwardsAll()):
		r.Remark(c.Option, `no copy of the root is kept; for one, write "zone . primary ADDR..."`)
		return
	case from.primaries == nil:
		path, err := r.ZoneFile(from.zone, from.file)
		if !r.OK(c.Option, err) {
			return
		}
		route.File = path
		if from.url != "" {
			r.Lost(c.last("url").Option, "a zone is not fetched from a URL, so its file must be kept current")
		}
	}
	if _, classless := site.Name(from.zone); downstream && from.zone != site.Root && classless == nil {
		r.served = append(r.served, from.zone)
	}
	r.addRoute(route)
}

func (r *reader) forwardsAll() bool {
	return slices.ContainsFunc(r.parser.clauses, func(c clause) bool { return c.Name == "forward-zone" && c.last("name").value() == site.Root })
}

// feed is a response policy zone, for the clients that have one of its tags, or for all.
type feed struct {
	site.Policy
	tags []string
}

var overrides = map[string]string{"": "", "nxdomain": "nxdomain", "nodata": "nodata", "passthru": "allow", "drop": "drop", "disabled": "log", "tcp-only": "tcp-only"}

func (r *reader) readFeed(c clause) {
	from, ok := r.readOrigin(c, func(o option) {
		if !slices.Contains([]string{"rpz-action-override", "rpz-cname-override", "tags", "for-downstream"}, o.Name) {
			r.Sort(&table, o.Option, o.value())
		}
	})
	if _, err := site.Name(from.zone); !ok || !r.OK(c.Option, err) {
		return
	}
	f := feed{site.Policy{Name: cmp.Or(c.last("rpz-log-name").value(), from.zone), Comment: "Response policy zones, in their order."}, strings.Fields(c.last("tags").value())}
	var err error
	switch {
	case from.primaries != nil:
		f.RPZ = append([]string{from.zone, "primary"}, from.primaries...)
	case from.url != "":
		f.RPZ = []string{from.zone, from.url}
		if u, notURL := url.Parse(from.url); notURL != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" || strings.ContainsAny(from.url, "{\\ ") {
			err = errors.New("its url cannot be carried")
		}
	default:
		from.file, err = r.PolicyFile(from.zone, from.file)
		f.RPZ = []string{from.zone, from.file}
	}
	if !r.OK(c.Option, err) {
		return
	}
	override := c.last("rpz-action-override")
	f.Action, ok = overrides[override.value()]
	if override.value() == "cname" {
		f.Action, err = site.Alias(c.last("rpz-cname-override").value())
	} else if !ok {
		err = errors.New("there is no such action")
	}
	r.OK(override.Option, err)
	r.feeds = append(r.feeds, f)
}
