package smartdns

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/source"
	"github.com/activedns/activedns/internal/policy/rules"
)

const (
	// localTTL is SmartDNS's for its own answers.
	localTTL = 600
	// maxRange bounds a range of types that is blanked, since each is written out.
	maxRange = 256
)

// group is the rules that some clients have.
type group struct {
	addresses      []address
	routes         []site.Route // with the name of a server group in place of their servers
	records        []dns.RR
	blank          []string // types
	bogus, ignored []string // networks
}

// address is one address or cname rule.
type address struct {
	target
	// action is "nodata" for #, "allow" for -, or an alias; with records it is empty.
	action  string
	rrtype  uint16 // zero means all
	records []dns.RR
}

// target is what stands between the slashes.
type target struct {
	name  string // *.NAME for the names below alone
	exact bool
	set   *nameSet
}

// nameSet is one file of a domain-set.
type nameSet struct {
	name, path string
	names      map[string]bool
	// plain says that a policy reads the file as SmartDNS does, so it can stay in use.
	plain bool
}

func (r *reader) readNameSet(l line) {
	set := &nameSet{name: l.one("n", "name"), names: map[string]bool{}}
	path, text, err := r.Use(l.one("f", "file"))
	if kind := l.one("t", "type"); kind != "" && kind != "list" {
		err = fmt.Errorf("a set of type %.40q cannot be read", kind)
	}
	if !r.OK(l.Option, err) {
		r.sets[set.name] = append(r.sets[set.name], set)
		return
	}
	listed, err := rules.ReadList(strings.NewReader(text))
	set.path, set.plain = path, err == nil && listed.Size > 0 && listed.Unused.Count == 0
	for _, entry := range entries(text) {
		set.names[entry] = true
		set.plain = set.plain && !strings.ContainsAny(entry[:1], "*-") && !strings.ContainsAny(entry, "|/")
	}
	r.sets[set.name] = append(r.sets[set.name], set)
}

// targets reads /DOMAIN/, and returns what follows it. Without one, a rule is for all names.
func (r *reader) targets(l *line, whole bool) (targets []target, rest string) {
	domain, rest, slashed := strings.Cut(strings.TrimPrefix(l.value(), "/"), "/")
	if !strings.HasPrefix(l.value(), "/") {
		return []target{{name: site.Root}}, l.value()
	}
	name, isSet := strings.CutPrefix(domain, "domain-set:")
	if !slashed || isSet && r.sets[name] == nil {
		r.Lost(l.Option, "its domain is not between slashes, or is a set that was not found")
		return nil, ""
	}
	domains := []string{domain}
	if isSet {
		domains = nil
	}
	for _, set := range r.sets[name] {
		if isSet && set.plain && whole {
			targets = append(targets, target{set: set})
		} else if isSet {
			domains = append(domains, slices.Sorted(maps.Keys(set.names))...)
		}
	}
	for _, domain := range domains {
		if t, err := parseTarget(domain); r.OK(l.Option, err) {
			targets = append(targets, t)
		}
	}
	return targets, rest
}

func parseTarget(domain string) (t target, err error) {
	domain, t.exact = strings.CutPrefix(domain, "-.")
	domain, below := strings.CutPrefix(domain, "*.")
	t.name, err = site.Name(cmp.Or(strings.TrimPrefix(domain, "."), site.Root))
	if below && t.name != site.Root {
		t.name = "*." + t.name
	}
	t.exact = t.exact && !below
	return t, err
}

// readRule reports whether the line is one of a rule group's.
func (r *reader) readRule(l *line) bool {
	g := r.group(l.group, "")
	switch l.Name {
	case "group-begin":
		r.group(l.value(), cmp.Or(l.one("inherit", "h"), l.group))
	case "address", "cname", "nameserver":
		_, value, slashed := strings.Cut(strings.TrimPrefix(l.value(), "/"), "/")
		if !slashed {
			value = l.value()
		}
		r.addRule(g, l, l.Name, value)
	case "domain-rules":
		r.readDomainRules(g, l)
	case "srv-record":
		r.OK(l.Option, g.addService(l.value()))
	case "hosts-file":
		r.OK(l.Option, r.Include(l.Option, l.value(), func(_, text string) error { r.readHosts(g, l.Option, text); return nil }))
	case "force-AAAA-SOA":
		g.addresses = append(g.addresses, address{target: target{name: site.Root}, rrtype: dns.TypeAAAA, action: map[bool]string{true: "nodata", false: "allow"}[site.Yes(l.value())]})
	case "force-qtype-SOA":
		r.OK(l.Option, g.addBlanks(strings.Join(l.args, ",")))
	case "bogus-nxdomain", "ignore-ip", "ip-rules":
		for _, prefix := range r.networks(l.Option, l.value()) {
			if l.Name == "bogus-nxdomain" || slices.Contains(l.flags, flag{name: "bogus-nxdomain"}) {
				g.bogus = append(g.bogus, prefix.String())
			} else if l.Name == "ignore-ip" || slices.Contains(l.flags, flag{name: "ignore-ip"}) {
				g.ignored = append(g.ignored, prefix.String())
			}
		}
		l.take("bogus-nxdomain", "ignore-ip")
	default:
		return false
	}
	return true
}

// group returns a rule group. A new one starts with the rules that its parent has by then.
func (r *reader) group(name, parent string) *group {
	if r.groups[name] == nil {
		from := cmp.Or(r.groups[strings.TrimPrefix(parent, "default")], new(group))
		r.groups[name] = &group{slices.Clip(from.addresses), slices.Clip(from.routes), slices.Clip(from.records), slices.Clone(from.blank), slices.Clip(from.bogus), slices.Clip(from.ignored)}
	}
	return r.groups[name]
}

func (r *reader) readDomainRules(g *group, l *line) {
	if name := l.one("g", "group"); name != "" {
		g = r.group(name, l.group)
	}
	for _, spellings := range [][]string{{"address", "a"}, {"nameserver", "n"}, {"cname"}} {
		for _, value := range l.take(spellings...) {
			r.addRule(g, l, spellings[0], value)
		}
	}
	if l.one("speed-check-mode", "c") == "none" {
		targets, _ := r.targets(l, false)
		for _, t := range targets {
			r.Steering.Except = append(r.Steering.Except, strings.TrimPrefix(t.name, "*."))
		}
	}
}

func (r *reader) addRule(g *group, l *line, kind, value string) {
	targets, _ := r.targets(l, kind != "nameserver")
	if kind == "nameserver" {
		for _, t := range targets {
			if t.exact || strings.HasPrefix(t.name, "*.") {
				r.Lost(l.Option, "a forwarded zone is its own name and all below it")
			}
			g.routes = append(g.routes, site.Route{From: l.Option, Kind: site.Forward, Zone: strings.TrimPrefix(t.name, "*."), Servers: []string{value}})
		}
		return
	}
	found, err := parseAddress(kind, value)
	r.OK(l.Option, err)
	for _, t := range targets {
		for _, a := range found {
			a.target = t
			g.addresses = append(g.addresses, a)
		}
	}
}

func parseAddress(kind, value string) (found []address, err error) {
	rrtype, isSign := map[string]uint16{"": 0, "4": dns.TypeA, "6": dns.TypeAAAA}[value[min(1, len(value)):]]
	switch {
	case isSign && strings.HasPrefix(value, "#"):
		return []address{{action: "nodata", rrtype: rrtype}}, nil
	case isSign && strings.HasPrefix(value, "-"):
		return []address{{action: "allow", rrtype: rrtype}}, nil
	case kind == "cname":
		action, err := site.Alias(value)
		if err != nil {
			return nil, err
		}
		return []address{{action: action}}, nil
	}
	found = []address{{rrtype: dns.TypeA}, {rrtype: dns.TypeAAAA}}
	for text := range strings.SplitSeq(value, ",") {
		addr, err := netip.ParseAddr(strings.Trim(text, "[]"))
		if err != nil {
			return nil, fmt.Errorf("%.80q is not an address", text)
		}
		rr := record("", addr)
		i := slices.IndexFunc(found, func(a address) bool { return a.rrtype == rr.Header().Rrtype })
		found[i].records = append(found[i].records, rr)
	}
	return slices.DeleteFunc(found, func(a address) bool { return a.records == nil }), nil
}

func record(name string, addr netip.Addr) dns.RR {
	header := dns.RR_Header{Name: name + ".", Rrtype: dns.TypeAAAA, Class: dns.ClassINET, Ttl: localTTL}
	addr = addr.Unmap()
	if addr.Is6() {
		return &dns.AAAA{Hdr: header, AAAA: addr.AsSlice()}
	}
	header.Rrtype = dns.TypeA
	return &dns.A{Hdr: header, A: addr.AsSlice()}
}

func pointer(addr netip.Addr, name string) dns.RR {
	owner, _ := dns.ReverseAddr(addr.WithZone("").String()) // it is an address
	return &dns.PTR{Hdr: dns.RR_Header{Name: owner, Rrtype: dns.TypePTR, Class: dns.ClassINET, Ttl: localTTL}, Ptr: name + "."}
}

func (r *reader) readHosts(g *group, o source.Option, text string) {
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		fields := append(strings.Fields(line), "")
		addr, err := netip.ParseAddr(fields[0])
		if err != nil {
			continue
		}
		for i, field := range fields[1 : len(fields)-1] {
			name, err := site.Name(field)
			if !r.OK(o, err) || name == site.Root {
				continue
			}
			g.records = append(g.records, record(name, addr))
			if i == 0 && addr.IsGlobalUnicast() {
				g.records = append(g.records, pointer(addr, name))
			}
		}
	}
}

// addService reads /DOMAIN/TARGET,PORT,PRIORITY,WEIGHT.
func (g *group) addService(text string) error {
	domain, data, _ := strings.Cut(strings.TrimPrefix(text, "/"), "/")
	fields := append(strings.Split(data, ","), "", "", "")
	name, notName := site.Name(domain)
	host, notHost := site.Name(cmp.Or(fields[0], site.Root))
	if err := cmp.Or(notName, notHost); err != nil {
		return err
	}
	rr, err := site.ParseRecord(fmt.Sprint(name, " SRV ", cmp.Or(fields[2], "0"), " ", cmp.Or(fields[3], "0"), " ", cmp.Or(fields[1], "0"), " ", host), localTTL)
	if err == nil {
		g.records = append(g.records, rr)
	}
	return err
}

// addBlanks reads numbers and ranges. After a lone - they are taken out, or all are.
func (g *group) addBlanks(text string) error {
	text, removing := strings.CutPrefix(text, "-")
	if removing && text == "" {
		g.blank = nil
	}
	for part := range strings.FieldsFuncSeq(text, func(c rune) bool { return c == ',' }) {
		from, to, _ := strings.Cut(part, "-")
		first, notFirst := site.Port(from)
		last, notLast := site.Port(cmp.Or(to, from))
		if cmp.Or(notFirst, notLast) != nil || last-first >= maxRange {
			return errors.New("it is not a list of types' numbers, or has too long a range")
		}
		for n := range last - first + 1 {
			rrtype := dns.Type(first + n).String()
			g.blank = slices.DeleteFunc(g.blank, func(other string) bool { return other == rrtype })
			if !removing {
				g.blank = append(g.blank, rrtype)
			}
		}
	}
	return nil
}
