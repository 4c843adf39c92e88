package simnet

import (
	"crypto/ed25519"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/publicsuffix"

	"github.com/activedns/activedns/internal/simnet/dice"
	"github.com/activedns/activedns/internal/simnet/geo"
)

const (
	zoneOperators = 6
	delegationTTL = 48 * time.Hour
	negativeTTL   = time.Minute
	maxChain      = 16 // ends a loop of CNAMEs
)

// The zones are the root, the TLDs, the registered domains and those of Delegate.
type zone struct {
	name     string
	parent   *zone
	operator *operator
	signed   bool
	hidesNS  bool
	key      *dns.DNSKEY
	secret   ed25519.PrivateKey
}

// An operator runs two name servers, each on both families.
type operator struct {
	domain  string
	servers [2]nameServer
}

type nameServer struct {
	name  string
	place geo.Place
	addrs []netip.Addr
}

func (w *World) addNameServers() {
	var all []*operator
	add := func(domain string, nearest geo.Place) *operator {
		op := &operator{domain: domain}
		for i := range op.servers {
			server := &op.servers[i]
			server.name, server.place = fmt.Sprintf("ns%d.%s", i+1, domain), nearest+geo.Place(2*i)
			for _, family := range families {
				addr := address(family, nameServerBlock, 1+2*len(all)+i)
				w.addHost(Host{Addr: addr, RTT: server.place.RTT(), HTTP: Closed, HTTPS: Closed}).operator = op
				server.addrs = append(server.addrs, addr)
			}
		}
		all = append(all, op)
		return op
	}
	w.root, w.registry = add("sim-root.net.", 2), add("sim-registry.net.", 3)
	for i := range zoneOperators {
		w.operators = append(w.operators, add(fmt.Sprintf("sim-dns%d.net.", i), geo.Place(1+i)))
	}
	w.zones["."] = &zone{name: ".", operator: w.root}
	for _, op := range w.operators {
		w.zoneFor(op.domain).operator = op
	}
	for _, op := range all {
		for _, server := range op.servers {
			w.put(&record{name: server.name, zone: w.zoneFor(server.name), ttl: delegationTTL, addrs: fixed(server.addrs...)})
		}
	}
}

// RootHints returns the root's name servers, as the text of a hints file.
func (w *World) RootHints() string {
	var text strings.Builder
	for _, rr := range append(w.root.delegation("."), w.root.glue()...) {
		text.WriteString(rr.String() + "\n")
	}
	return text.String()
}

// zoneFor returns the zone that is to hold name, and delegates it if it is new.
func (w *World) zoneFor(name string) *zone {
	labels := dns.Split(name)
	z := w.zones["."]
	if len(labels) == 0 {
		return z
	}
	z = w.delegate(z, name[labels[len(labels)-1]:], w.registry)
	suffix, _ := icannSuffix(name)
	if i := len(labels) - dns.CountLabel(suffix) - 1; i >= 0 {
		domain := name[labels[i]:]
		w.delegate(z, domain, dice.Pick(w.seed.About(domain), w.operators...))
	}
	return w.zoneOf(name)
}

// Delegate makes a zone of a name below a registered domain, before anything is
// published in it. Like a CDN's load balancers, its servers answer no query for NS.
func (w *World) Delegate(name string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	name = dns.CanonicalName(name)
	parent := w.zoneFor(name)
	other := w.operators[(slices.Index(w.operators, parent.operator)+1)%len(w.operators)]
	w.delegate(parent, name, other).hidesNS = true
}

func (w *World) delegate(parent *zone, name string, op *operator) *zone {
	if w.zones[name] == nil {
		w.zones[name] = &zone{name: name, parent: parent, operator: op}
		w.noteParents(name)
	}
	return w.zones[name]
}

// icannSuffix returns the suffix under which name is registered. If there is
// none it returns the last label and false.
func icannSuffix(name string) (string, bool) {
	name = strings.TrimSuffix(name, ".")
	for {
		suffix, icann := publicsuffix.PublicSuffix(name)
		_, rest, private := strings.Cut(suffix, ".")
		if icann || !private {
			return suffix + ".", icann
		}
		name = rest
	}
}

func (w *World) put(r *record) {
	w.records[r.name] = r
	w.noteParents(r.name)
}

func (w *World) noteParents(name string) {
	for i, end := dns.NextLabel(name, 0); !end; i, end = dns.NextLabel(name, i) {
		w.parents[name[i:]] = true
	}
}

// zoneOf returns the deepest zone that encloses name.
func (w *World) zoneOf(name string) *zone {
	for i, end := 0, false; !end; i, end = dns.NextLabel(name, i) {
		if z := w.zones[name[i:]]; z != nil {
			return z
		}
	}
	return w.zones["."]
}

// lookup returns the record at name, or an empty one, and the rcode. A name
// with names below it exists (RFC 8020), as QNAME minimisation needs.
func (w *World) lookup(name string) (*record, int) {
	if r := w.records[name]; r != nil {
		return r, dns.RcodeSuccess
	}
	empty := &record{name: name, zone: w.zoneOf(name), ttl: negativeTTL}
	if w.parents[name] || empty.zone.name == name {
		return empty, dns.RcodeSuccess
	}
	return empty, dns.RcodeNameError
}

// follow returns the records from name to the end of its CNAMEs.
func (w *World) follow(name string, v view) (chain []*record, rcode int) {
	for range maxChain {
		r, rcode := w.lookup(name)
		chain = append(chain, r)
		if r.alias == nil {
			return chain, rcode
		}
		name = r.alias(v)
	}
	return chain, dns.RcodeServerFailure
}
