// Package smartdns reads a smartdns.conf. Where releases differ, it follows release 40.
package smartdns

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/source"
	"github.com/activedns/activedns/recursor"
)

// entrySize is about what a cached answer takes here, in bytes.
const entrySize = 1 << 10

type reader struct {
	*site.Draft
	recursion site.Recursion
	upstreams map[string][]string // by server group; "" is the default one
	groups    map[string]*group   // by rule group; "" is the default one
	sets      map[string][]*nameSet
	ipSets    map[string][]netip.Prefix
	clients   map[netip.Prefix]string // the rule group of each
	binds     []line
	last      map[string]line // of the options that are read at the end
	views     map[choice]*site.View
}

// Read fills in a draft.
func Read(d *site.Draft, path, text string) error {
	p := parser{Files: &d.Files, groups: []string{""}}
	if err := p.parse(path, text); err != nil {
		return err
	}
	r := &reader{
		Draft: d, upstreams: map[string][]string{}, groups: map[string]*group{"": {}}, sets: map[string][]*nameSet{},
		ipSets: map[string][]netip.Prefix{}, clients: map[netip.Prefix]string{}, last: map[string]line{}, views: map[choice]*site.View{},
	}
	var rest []line
	for _, l := range p.lines {
		switch l.Name { // a set may be defined after its use
		case "domain-set":
			r.readNameSet(l)
		case "ip-set":
			r.readIPSet(l)
		default:
			rest = append(rest, l)
		}
	}
	for _, l := range rest {
		r.read(&l)
		r.leaveFlags(l)
	}
	whole := source.Option{Place: source.Place{File: path}, Name: "server"}
	if r.upstreams[""] == nil {
		r.Lost(whole, "no upstream is left for all names, so they are resolved from the root")
	}
	r.Steering.On, r.Steering.Resolvers = true, r.upstreams[""][:min(len(r.upstreams[""]), campus.MaxServers)]
	r.readListeners(whole)
	return nil
}

func (r *reader) leaveFlags(l line) {
	for _, f := range l.flags {
		r.Sort(&table, source.Option{Place: l.Place, Name: "-" + f.name}, f.value)
	}
}

func (r *reader) read(l *line) {
	switch name := l.Name; {
	case name == "server" || strings.HasPrefix(name, "server-") && name != "server-name":
		r.readServer(l)
	case slices.Contains([]string{"bind", "bind-tcp", "bind-tls", "bind-https"}, name):
		r.binds = append(r.binds, *l)
		l.flags = nil
	case slices.Contains([]string{"bind-cert-file", "bind-cert-key-file", "acl-enable", "expand-ptr-from-address"}, name):
		r.last[name] = *l
	case name == "audit-enable":
		r.QueryLog = site.Yes(l.value())
	case name == "ca-file":
		r.Authorities(l.Option, l.value(), &r.recursion)
	case name == "dns64":
		r.DNS64(l.Option, l.value(), &r.recursion)
	case name == "speed-check-mode":
		r.Remark(l.Option, `addresses are measured in the background, and served only once they are proved; "mode shadow" turns that off`)
	case name == "client-rules" || name == "group-match":
		r.readClients(l)
	case r.readCache(*l):
	case r.readRule(l):
	default:
		r.Sort(&table, l.Option, l.value())
		l.flags = nil
	}
}

// readCache reports whether the line is one of its own.
func (r *reader) readCache(l line) bool {
	times := map[string][]string{
		"rr-ttl": {"min_ttl", "max_ttl"}, "rr-ttl-min": {"min_ttl"}, "rr-ttl-max": {"max_ttl"}, "rr-ttl-reply-max": {"max_ttl"}, "serve-expired-ttl": {"serve_stale"},
	}[l.Name]
	n, err := site.Number(l.value())
	switch {
	case l.Name == "serve-expired" && !site.Yes(l.value()):
		r.recursion.Set("serve_stale", "off")
	case l.Name == "cache-size" && err == nil && n*entrySize > recursor.DefaultCacheSize:
		r.recursion.Cache = min(n*entrySize, 1<<39)
	case l.Name == "cache-mem-size":
		r.recursion.Cache, err = site.Size(l.value())
		r.OK(l.Option, err)
	case l.Name == "serve-expired" || times != nil && n == 0 && err == nil:
	case times == nil:
		return false
	case r.OK(l.Option, err):
		for _, option := range times {
			// Of the two upper limits, the lower holds.
			old, _ := strconv.ParseInt(r.recursion.Settings[option], 10, 64)
			if r.recursion.Settings[option] != "off" && (option != "max_ttl" || old == 0 || n < old) {
				r.Seconds(l.Option, option, n, &r.recursion)
			}
		}
	}
	return true
}

func (r *reader) readClients(l *line) {
	values, group := l.args, cmp.Or(l.one("g", "group"), l.group)
	if l.Name == "group-match" {
		values = l.take("c", "client-ip")
		if l.take("d", "domain") != nil {
			r.Lost(l.Option, "a group is chosen by the client, and not by the name")
		}
	}
	for _, value := range values {
		for _, prefix := range r.networks(l.Option, value) {
			r.clients[prefix] = group
		}
	}
}

// networks reads an address, a network or ip-set:NAME.
func (r *reader) networks(o source.Option, text string) []netip.Prefix {
	if name, isSet := strings.CutPrefix(text, "ip-set:"); isSet && r.ipSets[name] != nil {
		return r.ipSets[name]
	}
	prefix, err := site.Prefix(text)
	if !r.OK(o, err) || prefix.Addr().Is4In6() {
		return nil
	}
	return []netip.Prefix{prefix}
}

func (r *reader) readIPSet(l line) {
	name := l.one("n", "name")
	text, err := r.Read(r.Path(l.one("f", "file")))
	r.OK(l.Option, err)
	for _, entry := range entries(text) {
		r.ipSets[name] = append(r.ipSets[name], r.networks(l.Option, strings.TrimPrefix(entry, "ip-set:"))...)
	}
}

// entries returns the first word of each line of a list.
func entries(text string) (words []string) {
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); len(fields) > 0 && fields[0][0] != '#' {
			words = append(words, fields[0])
		}
	}
	return words
}
