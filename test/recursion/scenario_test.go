package recursion

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/recursor"
)

func TestScenarios(t *testing.T) {
	if playAll(t, "testdata") == 0 {
		t.Fatal("testdata holds no scenario")
	}
}

func TestDeckardScenarios(t *testing.T) {
	const dir = "../../../shared/deckard"
	played := playAll(t, dir)
	if played == 0 {
		t.Skipf("there are no scenarios in %s", dir)
	}
	t.Logf("played %d scenarios", played)
}

func playAll(t *testing.T, dir string) int {
	paths, err := filepath.Glob(filepath.Join(dir, "*.rpl"))
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".rpl"), func(t *testing.T) {
			s, err := readScenario(path)
			if err != nil {
				t.Fatal(err)
			}
			synctest.Test(t, func(t *testing.T) { (&player{scenario: s, t: t}).play() })
		})
	}
	return len(paths)
}

// player is the network and the client of one scenario. Its clock is synctest's.
type player struct {
	*scenario
	t        *testing.T
	step     atomic.Int64
	hints    []dns.RR
	resolver *recursor.Recursor
}

func (p *player) setting(key string) string {
	if values := p.settings[key]; len(values) > 0 {
		return values[0]
	}
	return ""
}

func (p *player) off(key string) bool {
	return slices.Contains([]string{"off", "no", "false"}, p.setting(key))
}

func (p *player) feature(name string) string {
	for _, feature := range p.settings["features"] {
		if key, value, _ := strings.Cut(feature, "="); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func (p *player) record(text string) dns.RR {
	rr, err := parseRecord(text)
	if err != nil {
		p.t.Fatal(err)
	}
	return rr
}

func (p *player) config() recursor.Config {
	root, rrtype := cmp.Or(p.setting("stub-addr"), p.setting("forward-addr")), " A "
	if strings.Contains(root, ":") {
		rrtype = " AAAA "
	}
	p.hints = []dns.RR{p.record(cmp.Or(p.setting("stub-name"), "k.root-servers.net.") + rrtype + root)}
	cfg := recursor.Config{
		Hints: p.hints, Network: p, Insecure: p.settings["domain-insecure"],
		NoMinimise: p.off("query-minimization"), AnyGlue: p.off("harden-glue"),
	}
	for _, anchor := range p.settings["trust-anchor"] {
		records, err := recursor.ReadAnchors(strings.NewReader(anchor), "trust-anchor")
		if err != nil {
			p.t.Fatal(err)
		}
		cfg.Anchors = append(cfg.Anchors, records...)
	}
	cfg.NoValidation = cfg.Anchors == nil
	if p.off("do-ip6") {
		cfg.IPv6 = recursor.IPv6Off
	}
	cfg.DNS64, _ = netip.ParsePrefix(p.feature("dns64_prefix") + "/96")
	cfg.MinTTL, _ = time.ParseDuration(p.feature("min_ttl") + "s")
	cfg.MaxTTL, _ = time.ParseDuration(p.feature("max_ttl") + "s")
	cfg.ValidationTime, _ = time.Parse("20060102150405", p.setting("val-override-date"))
	if stamp, err := strconv.ParseInt(p.setting("val-override-timestamp"), 10, 64); err == nil {
		cfg.ValidationTime = time.Unix(stamp, 0)
	}
	return cfg
}

func (p *player) play() {
	p.resolver = recursor.New(p.config())
	defer p.resolver.Close()
	var query, reply *dns.Msg
	checked := 0
	for _, s := range p.steps {
		p.step.Store(int64(s.id))
		switch s.kind {
		case "QUERY":
			query = s.entry.msg.Copy().SetEdns0(4096, s.entry.do)
			reply = p.resolver.Resolve(p.t.Context(), query)
			synctest.Wait()
		case "CHECK_ANSWER":
			checked++
			if got, want := summary(reply, s.entry.match), summary(&s.entry.msg, s.entry.match); got != want {
				p.t.Errorf("step %d:\n got %s\nwant %s\n%v", s.id, got, want, reply.IsEdns0())
				p.logTrace(query.Question[0])
			}
		case "TIME_PASSES":
			elapse, err := time.ParseDuration(s.args[1] + "s")
			if err != nil {
				p.t.Fatal(err)
			}
			time.Sleep(elapse)
		case "CHECK_OUT_QUERY": // about the order of Unbound's own queries
		default:
			p.t.Fatalf("step %d: unknown kind %s", s.id, s.kind)
		}
	}
	if checked == 0 {
		p.t.Error("the scenario checks nothing")
	}
}

func (p *player) logTrace(q dns.Question) {
	steps, _ := p.resolver.Trace(p.t.Context(), q.Name, q.Qtype)
	for _, step := range steps {
		p.t.Log(strings.Repeat("  ", step.Depth) + step.Text)
	}
}

// summary is what a check compares: not order, TTLs or the later sections.
func summary(m *dns.Msg, match []string) string {
	var records []string
	if slices.Contains(match, "all") || slices.Contains(match, "answer") {
		for _, rr := range overWire(&dns.Msg{Answer: m.Answer}).Answer {
			rr.Header().Ttl = 0
			records = append(records, strings.ToLower(rr.String()))
		}
	}
	slices.Sort(records)
	header := m.MsgHdr
	header.Id = 0
	return fmt.Sprintf("%q %s %q", header.String(), strings.ToLower(fmt.Sprint(m.Question)), records)
}

func overWire(m *dns.Msg) *dns.Msg {
	wire, err := m.Pack()
	out := new(dns.Msg)
	if err == nil {
		err = out.Unpack(wire)
	}
	if err != nil {
		panic(fmt.Sprintf("%v in\n%v", err, m))
	}
	return out
}

// Exchange answers from the first entry that fits.
func (p *player) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	addr := server.Addr.Addr()
	if addr.Is4() && p.off("do-ip4") {
		return nil, dnsclient.ErrUnsent
	}
	e := p.find(addr, query, server.Transport)
	if e == nil {
		reply := new(dns.Msg).SetRcode(query, dns.RcodeServerFailure)
		if q := query.Question[0]; q.Name == "." && q.Qtype == dns.TypeNS {
			reply.Rcode, reply.Authoritative, reply.Extra = dns.RcodeSuccess, true, p.hints
			reply.Answer = []dns.RR{p.record(". NS " + p.hints[0].Header().Name)}
		}
		return overWire(reply), nil
	}
	if e.raw || slices.Contains(e.adjust, "do_not_answer") {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	reply := e.msg.Copy()
	if slices.Contains(e.adjust, "copy_query") {
		reply.Question = query.Question
	}
	return overWire(reply), nil
}

func (p *player) find(addr netip.Addr, query *dns.Msg, transport dnsclient.Transport) *entry {
	step := int(p.step.Load())
	for _, s := range p.ranges {
		if step < s.from || step > s.to || s.addrs != nil && !slices.Contains(s.addrs, addr) {
			continue
		}
		for _, e := range s.entries {
			if e.fits(query, transport) {
				return e
			}
		}
	}
	return nil
}

func (e *entry) fits(query *dns.Msg, transport dnsclient.Transport) bool {
	got := query.Question[0]
	want := got
	if len(e.msg.Question) > 0 {
		want = e.msg.Question[0]
	}
	name, rrtype := strings.EqualFold(got.Name, want.Name), got.Qtype == want.Qtype
	tests := map[string]bool{
		"opcode": true, "qname": name, "qtype": rrtype, "question": name && rrtype,
		"subdomain": dns.IsSubDomain(want.Name, got.Name),
		"UDP":       transport == dnsclient.UDP, "TCP": transport == dnsclient.TCP, "noedns": query.IsEdns0() == nil,
	}
	return !slices.ContainsFunc(e.match, func(word string) bool { return !tests[word] })
}
