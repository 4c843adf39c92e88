package recursor

import (
	"context"
	"crypto"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/recursor/internal/names"
)

// The addresses of the servers in every world.
const (
	rootAddr   = "198.18.0.1"
	tldAddr    = "198.18.0.2"
	signedAddr = "198.18.0.3"
	plainAddr  = "198.18.0.4"
)

// world is a small internet in memory: a signed root and "example.", and below
// that "signed.example." and "plain.example.". Under synctest its waits are free.
type world struct {
	t                        testing.TB
	root, tld, signed, plain *zone

	mu       sync.Mutex
	servers  map[string]server
	sent     []string // "address name type", with " tcp" if so
	warnings []string
	events   map[string]int
}

// A server returns nil to drop a query.
type server func(query *dns.Msg, tcp bool) *dns.Msg

func dead(*dns.Msg, bool) *dns.Msg { return nil }

func newWorld(t testing.TB) *world {
	w := &world{t: t, servers: map[string]server{}, events: map[string]int{}}
	w.root = newZone(".", true).add(". NS ns.", "ns. A "+rootAddr)
	w.serve(rootAddr, w.root.answer)
	w.tld = w.delegate(w.root, newZone("example.", true), tldAddr)
	w.signed = w.delegate(w.tld, newZone("signed.example.", true), signedAddr).add("www 300 A 192.0.2.1")
	w.plain = w.delegate(w.tld, newZone("plain.example.", false), plainAddr).add("www 300 A 192.0.2.2")
	return w
}

func (w *world) delegate(parent, child *zone, addrs ...string) *zone {
	for i, addr := range addrs {
		host := fmt.Sprintf("ns%d.%s", i, child.name)
		rrtype := map[bool]string{false: " A ", true: " AAAA "}[strings.Contains(addr, ":")]
		parent.add(child.name+" NS "+host, host+rrtype+addr)
		child.add("@ NS "+host, host+rrtype+addr)
		w.serve(addr, child.answer)
	}
	if len(child.keys) > 0 {
		parent.add(child.keys[0].ToDS(dns.SHA256).String())
	}
	return child
}

func (w *world) serve(addr string, s server) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.servers[addr] = s
}

func (w *world) Exchange(ctx context.Context, to dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	addr, q, tcp := dnsclient.Server{Addr: to.Addr}.String(), query.Question[0], to.Transport == dnsclient.TCP
	w.mu.Lock()
	s := w.servers[addr]
	if len(w.sent) < 1<<14 {
		w.sent = append(w.sent, addr+" "+q.Name+" "+dns.Type(q.Qtype).String()+map[bool]string{true: " tcp"}[tcp])
	}
	w.mu.Unlock()
	if s == nil {
		return nil, dnsclient.ErrUnsent
	}
	if reply := s(query, tcp); reply != nil && ctx.Err() == nil {
		wire, err := reply.Pack()
		if err != nil {
			panic(err)
		}
		reply = new(dns.Msg)
		return reply, dnsclient.Unpack(reply, wire)
	}
	<-ctx.Done()
	return nil, ctx.Err()
}

// drain returns the queries since the last call.
func (w *world) drain() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	sent := w.sent
	w.sent = nil
	return sent
}

func (w *world) counted(event string) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.events[event]
}

func (w *world) warned(text string) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return count(w.warnings, text)
}

func count(lines []string, text string) int {
	return len(slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return !strings.Contains(line, text) }))
}

func (w *world) start(cfg Config) *Recursor {
	cfg.Network = w
	if cfg.Hints == nil {
		cfg.Hints = []dns.RR{record(".", "ns. A "+rootAddr)}
	}
	if cfg.Anchors == nil {
		cfg.Anchors = []dns.RR{w.root.keys[0].ToDS(dns.SHA256)}
	}
	cfg.Warn = func(text string) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.warnings = append(w.warnings, text)
	}
	cfg.Observe = func(e Event) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.events[e.Group()+" "+e.Name()]++
	}
	r := New(cfg)
	w.t.Cleanup(r.Close)
	return r
}

func record(origin, text string) dns.RR {
	parser := dns.NewZoneParser(strings.NewReader(text), origin, "")
	parser.SetDefaultTTL(3600)
	rr, ok := parser.Next()
	if !ok {
		panic(fmt.Sprint(text, parser.Err()))
	}
	return rr
}

// question reads "name type" and any of the flags "do", "cd" and "ad".
func question(text string) *dns.Msg {
	words := strings.Fields(text)
	query := new(dns.Msg).SetQuestion(dns.Fqdn(words[0]), dns.StringToType[words[1]])
	query.Id = 0
	query.CheckingDisabled, query.AuthenticatedData = slices.Contains(words, "cd"), slices.Contains(words, "ad")
	return query.SetEdns0(1232, slices.Contains(words, "do"))
}

// brief is the rcode, "ad", "ede=N" and the data of the answer, less signatures.
func brief(reply *dns.Msg) string {
	words := []string{dns.RcodeToString[reply.Rcode]}
	if reply.AuthenticatedData {
		words = append(words, "ad")
	}
	for _, option := range reply.IsEdns0().Option {
		words = append(words, fmt.Sprint("ede=", option.(*dns.EDNS0_EDE).InfoCode))
	}
	for _, rr := range reply.Answer {
		if rr.Header().Rrtype != dns.TypeRRSIG {
			words = append(words, strings.TrimPrefix(rr.String(), rr.Header().String()))
		}
	}
	return strings.Join(words, " ")
}

func expect(t testing.TB, r *Recursor, text, want string) *dns.Msg {
	t.Helper()
	reply := r.Resolve(context.Background(), question(text))
	if got := brief(reply); got != want {
		t.Errorf("%s: got %q, want %q%v", text, got, want, reply.IsEdns0())
	}
	return reply
}

// zone answers as an authoritative server does, and signs as it goes, with NSEC.
type zone struct {
	name string

	mu      sync.Mutex
	records []dns.RR
	keys    []*key        // all are published, and all sign
	signFor time.Duration // how long signatures hold from now
	now     func() time.Time
}

type key struct {
	*dns.DNSKEY
	private crypto.Signer
}

func newKey(zone string) *key {
	k := &key{DNSKEY: record(zone, "@ DNSKEY 257 3 15 AA==").(*dns.DNSKEY)}
	for k.private == nil || k.KeyTag() == 0 {
		private, err := k.Generate(256)
		if err != nil {
			panic(err)
		}
		k.private = private.(crypto.Signer)
	}
	return k
}

func newZone(name string, signed bool) *zone {
	z := &zone{name: name, signFor: 30 * 24 * time.Hour, now: time.Now}
	if signed {
		z.keys = []*key{newKey(name)}
	}
	return z.add("@ SOA ns. admin. 1 3600 600 86400 60")
}

func (z *zone) change(f func()) {
	z.mu.Lock()
	defer z.mu.Unlock()
	f()
}

func (z *zone) add(lines ...string) *zone {
	z.change(func() {
		for _, line := range lines {
			z.records = append(z.records, record(z.name, line))
		}
	})
	return z
}

func (z *zone) remove(name string) *zone {
	z.change(func() {
		z.records = slices.DeleteFunc(z.records, func(rr dns.RR) bool { return rr.Header().Name == name })
	})
	return z
}

func (z *zone) find(name string, rrtype uint16) []dns.RR {
	var set []dns.RR
	for _, rr := range z.records {
		if h := rr.Header(); h.Name == name && (h.Rrtype == rrtype || rrtype == dns.TypeANY) {
			set = append(set, dns.Copy(rr))
		}
	}
	for _, k := range z.keys {
		if name == z.name && rrtype == dns.TypeDNSKEY {
			set = append(set, dns.Copy(k.DNSKEY))
		}
	}
	return set
}

func (z *zone) sign(set []dns.RR) []dns.RR {
	signed := slices.Clone(set)
	for _, k := range z.keys {
		if len(set) == 0 {
			break
		}
		sig := &dns.RRSIG{
			Hdr: dns.RR_Header{Ttl: set[0].Header().Ttl}, Algorithm: k.Algorithm, KeyTag: k.KeyTag(), SignerName: z.name,
			Inception: uint32(z.now().Add(-48 * time.Hour).Unix()), Expiration: uint32(z.now().Add(z.signFor).Unix()),
		}
		if err := sig.Sign(k.private, set); err != nil {
			panic(err)
		}
		signed = append(signed, sig)
	}
	return signed
}

// cutAbove returns the delegation that name is within, or "".
func (z *zone) cutAbove(name string) string {
	for ; name != z.name; name = names.Parent(name) {
		if z.find(name, dns.TypeNS) != nil {
			return name
		}
	}
	return ""
}

// nsec returns the record at or before name.
func (z *zone) nsec(name string) []dns.RR {
	if len(z.keys) == 0 {
		return nil
	}
	var owners []string
	for _, rr := range z.records {
		if owner := rr.Header().Name; z.cutAbove(owner) == "" || z.cutAbove(owner) == owner {
			owners = append(owners, owner)
		}
	}
	order := func(a, b string) int { return strings.Compare(names.SortKey(a), names.SortKey(b)) }
	slices.SortFunc(owners, order)
	owners = slices.Compact(owners)
	i, exact := slices.BinarySearchFunc(owners, name, order)
	if !exact {
		i--
	}
	rr := record(z.name, owners[i]+" 60 NSEC "+owners[(i+1)%len(owners)]+" RRSIG NSEC").(*dns.NSEC)
	for _, other := range slices.Concat(z.find(owners[i], dns.TypeANY), z.find(owners[i], dns.TypeDNSKEY)) {
		rr.TypeBitMap = append(rr.TypeBitMap, other.Header().Rrtype)
	}
	slices.Sort(rr.TypeBitMap)
	return z.sign([]dns.RR{rr})
}

func (z *zone) exists(name string) bool {
	return slices.ContainsFunc(z.records, func(rr dns.RR) bool { return names.Within(rr.Header().Name, name) })
}

func (z *zone) answer(query *dns.Msg, _ bool) *dns.Msg {
	z.mu.Lock()
	defer z.mu.Unlock()
	reply, name, qtype := new(dns.Msg).SetReply(query), query.Question[0].Name, query.Question[0].Qtype
	if !names.Within(name, z.name) {
		return reply.SetRcode(query, dns.RcodeRefused)
	}
	if cut := z.cutAbove(name); cut != "" && (cut != name || qtype != dns.TypeDS) {
		security := z.sign(z.find(cut, dns.TypeDS))
		if security == nil {
			security = z.nsec(cut)
		}
		reply.Ns = append(z.find(cut, dns.TypeNS), security...)
		reply.Extra = z.glue(reply.Ns)
		return reply
	}
	reply.Authoritative = true
	source := name
	if !z.exists(name) {
		for !z.exists(source) {
			source = names.Parent(source)
		}
		source, reply.Ns = names.Wildcard(source), z.nsec(name)
	}
	reply.Answer = z.sign(z.find(source, qtype))
	if reply.Answer == nil {
		reply.Answer = z.sign(z.find(source, dns.TypeCNAME))
	}
	for _, rr := range reply.Answer {
		rr.Header().Name = name
	}
	reply.Extra = z.glue(reply.Answer)
	if reply.Answer == nil {
		reply.Ns = slices.Concat(z.sign(z.find(z.name, dns.TypeSOA)), reply.Ns, z.nsec(source))
		if !z.exists(source) {
			reply.Rcode = dns.RcodeNameError
		}
	}
	return reply
}

func (z *zone) glue(section []dns.RR) (glue []dns.RR) {
	for _, rr := range section {
		if ns, ok := rr.(*dns.NS); ok {
			glue = slices.Concat(glue, z.find(ns.Ns, dns.TypeA), z.find(ns.Ns, dns.TypeAAAA))
		}
	}
	return glue
}

// edited is a server whose replies pass through edit.
func edited(s server, edit func(reply *dns.Msg)) server {
	return func(query *dns.Msg, tcp bool) *dns.Msg {
		reply := s(query, tcp)
		edit(reply)
		return reply
	}
}

func delayed(s server, delay time.Duration) server {
	return func(query *dns.Msg, tcp bool) *dns.Msg {
		time.Sleep(delay)
		return s(query, tcp)
	}
}
