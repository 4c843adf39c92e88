// Package unbound reads an unbound.conf, as unbound.conf(5) describes it.
package unbound

import (
	"cmp"
	"encoding/hex"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/convert/named"
	"github.com/activedns/activedns/internal/convert/site"
)

type reader struct {
	*site.Draft
	parser *parser
	// server holds the options of all server clauses by name, until they are taken.
	server  map[string][]option
	modules []string

	recursion site.Recursion
	global    *local
	views     map[string]*local
	feeds     []feed
	rebinding []site.Policy
	served    []string // the zones of ours that clients are answered from
}

// Read fills in a draft.
func Read(d *site.Draft, path, text string) error {
	r := &reader{Draft: d, parser: &parser{Files: &d.Files}, server: map[string][]option{}, global: newLocal(), views: map[string]*local{}}
	if err := r.parser.parse(path, text); err != nil {
		return err
	}
	for _, c := range r.parser.clauses {
		for _, o := range c.options {
			switch {
			case c.Name != "server":
			case r.global.read(d, o):
			default:
				name := strings.Replace(strings.Replace(o.Name, "ssl-", "tls-", 1), "ip-address", "interface", 1) // older spellings
				r.server[name] = append(r.server[name], o)
			}
		}
	}
	r.readModules()
	r.readClauses()
	r.readValidation()
	r.readCache()
	r.readQueries()
	r.readRebinding()
	r.readIdentity()
	if err := r.readListeners(); err != nil {
		return err
	}
	for _, options := range r.server {
		for _, o := range options {
			d.Sort(&table, o.Option, o.value())
		}
	}
	return nil
}

// take returns the options of a name, which are then not left for the table.
func (r *reader) take(name string) []option {
	options := r.server[name]
	delete(r.server, name)
	return options
}

// one returns the last option of a name, or one with Unbound's default and no line.
func (r *reader) one(name, usual string) option {
	if options := r.take(name); options != nil {
		return options[len(options)-1]
	}
	return option{args: []string{usual}}
}

func (r *reader) file(o option) string { return r.parser.inChroot(o.value()) }

func (r *reader) readModules() {
	o := r.one("module-config", "validator iterator")
	r.modules = strings.Fields(o.value())
	for _, module := range r.modules {
		switch module {
		case "validator", "iterator", "respip", "dns64", "subnetcache", "ipsecmod", "cachedb":
		default:
			r.Lost(o.Option, "there is no module %.40q", module)
		}
	}
	if prefix := r.one("dns64-prefix", "64:ff9b::/96"); slices.Contains(r.modules, "dns64") {
		r.DNS64(prefix.Option, prefix.value(), &r.recursion)
	} else if prefix.Line > 0 {
		r.Remark(prefix.Option, "it had no effect, since module-config lacks dns64")
	}
}

func (r *reader) readClauses() {
	for _, c := range r.parser.clauses {
		switch c.Name {
		case "server":
		case "stub-zone", "forward-zone":
			r.readRoute(c)
		case "auth-zone":
			r.readCopy(c)
		case "rpz":
			r.readFeed(c)
		case "view":
			r.readView(c)
		case "remote-control":
			for _, o := range c.options {
				r.Tuning(o.Option)
			}
		default:
			r.readExtension(c)
		}
	}
	r.take("tcp-upstream")
	r.take("tls-upstream")
}

// readExtension needs no word on the clause of a module, since module-config has one.
func (r *reader) readExtension(c clause) {
	switch o := c.last("dnscrypt-enable", "dnstap-enable"); {
	case site.Yes(o.value()) && c.Name == "dnscrypt":
		r.Lost(o.Option, "DNSCrypt is not served")
	case site.Yes(o.value()):
		r.Remark(o.Option, "to go on sending it, add a dnstap line")
	default:
		r.Tuning(c.Option)
	}
}

func (r *reader) readValidation() {
	var validation site.Recursion
	for _, o := range slices.Concat(r.take("auto-trust-anchor-file"), r.take("trust-anchor-file"), r.take("trusted-keys-file")) {
		r.readAnchorFile(o, &validation)
	}
	var inline []string
	anchors := r.take("trust-anchor")
	for _, o := range anchors {
		inline = append(inline, strings.TrimSpace(o.value()))
	}
	if strings.Join(inline, "") != "" {
		r.Anchors(anchors[0].Option, "", strings.Join(inline, "\n"), &validation)
	}
	if r.Incomplete && validation.Anchors == nil { // as in Debian, where an included file has the anchor
		validation.Trust(site.Builtin)
	}
	if slices.Contains(r.modules, "validator") {
		r.recursion.Anchors = validation.Anchors
	}
	r.recursion.Insecure = r.names("domain-insecure")
	if site.Yes(r.one("insecure-lan-zones", "no").value()) {
		r.recursion.Insecure = append(r.recursion.Insecure, site.PrivateReverse...)
	}
	switch o := r.one("val-override-date", ""); o.value() {
	case "", "0":
	case "-1":
		r.Lost(o.Option, "the dates of signatures are always checked")
	default:
		at, err := time.Parse("20060102150405", o.value())
		if seconds, notNumber := strconv.ParseUint(o.value(), 10, 32); err != nil && notNumber == nil {
			at, err = time.Unix(int64(seconds), 0).UTC(), nil
		}
		if r.OK(o.Option, err) {
			r.recursion.Set("validation_time", at.Format(time.RFC3339))
		}
	}
}

// rootFile matches the names under which the systems keep the root's anchor.
var rootFile = regexp.MustCompile(`(?i)(root|trusted)[^/]*$`)

func (r *reader) readAnchorFile(o option, into *site.Recursion) {
	switch written := r.file(o); {
	case written == "":
	case r.Missing(written) && rootFile.MatchString(written):
		r.Remark(o.Option, "there is no file %s, so the built-in keys of the root are used", r.Path(written))
		into.Trust(site.Builtin)
	case o.Name == "trusted-keys-file":
		err := r.Include(o.Option, written, func(path, text string) error { return named.ReadAnchors(r.Draft, path, text, into) })
		r.OK(o.Option, err)
	default:
		if path, text, err := r.Use(written); r.OK(o.Option, err) {
			r.Anchors(o.Option, path, text, into)
		}
	}
}

func (r *reader) names(name string) (names []string) {
	for _, o := range r.take(name) {
		if name, err := site.Name(o.value()); r.OK(o.Option, err) {
			names = append(names, name)
		}
	}
	return names
}

func (r *reader) readCache() {
	for theirs, ours := range map[string]string{"cache-min-ttl": "min_ttl", "cache-max-ttl": "max_ttl", "cache-max-negative-ttl": "max_negative_ttl"} {
		o := r.one(theirs, "0")
		if seconds, err := site.Number(o.value()); r.OK(o.Option, err) && o.Line > 0 {
			r.Seconds(o.Option, ours, seconds, &r.recursion)
		}
	}
	for _, o := range []option{r.one("msg-cache-size", "0"), r.one("rrset-cache-size", "0")} {
		if size, err := site.Size(o.value()); r.OK(o.Option, err) {
			r.recursion.Cache += size
		}
	}
	stale, limit := r.one("serve-expired", ""), r.one("serve-expired-ttl", "0")
	if seconds, err := site.Number(limit.value()); stale.value() == "no" {
		r.recursion.Set("serve_stale", "off")
	} else if r.OK(limit.Option, err) && seconds > 0 {
		r.Seconds(limit.Option, "serve_stale", seconds, &r.recursion)
	}
}

// readQueries is for how other servers are asked.
func (r *reader) readQueries() {
	for theirs, ours := range map[string]string{"qname-minimisation": "minimise", "aggressive-nsec": "aggressive_nsec"} {
		if !site.Yes(r.one(theirs, "yes").value()) {
			r.recursion.Set(ours, "off")
		}
	}
	if o := r.one("edns-buffer-size", ""); o.Line > 0 {
		r.UDPSize(o.Option, o.value(), &r.recursion)
	}
	for _, o := range r.take("outgoing-interface") {
		r.Source(o.Option, o.value(), &r.recursion)
	}
	if o := r.one("root-hints", ""); o.value() != "" {
		r.Hints(o.Option, r.file(o), &r.recursion)
	}
	bundle := r.one("tls-cert-bundle", "")
	r.Authorities(bundle.Option, r.file(bundle), &r.recursion)
	if site.Yes(r.one("unblock-lan-zones", "no").value()) {
		r.recursion.NotLocal = slices.Clone(site.PrivateReverse)
	}
	if r.recursion.Forwards() {
		r.recursion.NotLocal = append(r.recursion.NotLocal, "local", "internal", "alt")
	}
	for _, name := range r.global.unblocked() {
		routed := slices.ContainsFunc(r.recursion.Routes, func(route site.Route) bool { return route.Zone == name })
		if !routed && !slices.Contains(r.recursion.NotLocal, name) {
			r.recursion.NotLocal = append(r.recursion.NotLocal, name)
		}
	}
}

func (r *reader) readRebinding() {
	p := site.Policy{Name: "rebinding", Comment: "No public name may point inside.", Action: "strip", Except: append(r.names("private-domain"), r.served...)}
	for _, o := range r.take("private-address") {
		// IPv4-mapped addresses are matched as IPv4 ones, so their range would block all.
		switch prefix, err := site.Prefix(o.value()); {
		case !r.OK(o.Option, err):
		case prefix.Addr().Is4In6():
			r.Remark(o.Option, "an IPv4-mapped address is taken out only where its IPv4 address would be")
		default:
			p.Addresses = append(p.Addresses, prefix.String())
		}
	}
	if slices.ContainsFunc(p.Addresses, func(a string) bool { return strings.HasPrefix(a, "127.") || strings.HasPrefix(a, "::1/") }) {
		p.Except = append(p.Except, "localhost")
	}
	if p.Addresses != nil {
		r.rebinding = []site.Policy{p}
	}
}

func (r *reader) readIdentity() {
	if version := r.one("version", ""); !site.Yes(r.one("hide-version", "no").value()) {
		r.Version = version.value()
	}
	if identity := r.one("identity", ""); !site.Yes(r.one("hide-identity", "no").value()) {
		r.Identity = identity.value()
	}
	nsid := r.one("nsid", "").value()
	decoded, _ := hex.DecodeString(nsid) // the other spelling begins with ascii_
	r.NSID = cmp.Or(string(decoded), strings.TrimPrefix(nsid, "ascii_"))
	r.QueryLog = slices.ContainsFunc([]option{r.one("log-queries", "no"), r.one("log-replies", "no")}, func(o option) bool { return site.Yes(o.value()) })
	limit := r.one("ip-ratelimit", "0")
	if rate, err := site.Number(limit.value()); r.OK(limit.Option, err) {
		r.RateLimit = min(rate, site.MaxRate)
	}
}
