package stock

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coredns/caddy/caddyfile"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

const signed = " 13 2 60 20300101000000 20200101000000 1 "

// replies holds the sections of each, by its question. A record with a ! must go.
var replies = map[string]string{
	"WWW.shop.com. A": `www.shop.com. CNAME edge.cdn.net., www.shop.com. RRSIG CNAME` + signed + `shop.com. AA==, Edge.cdn.net. A 192.0.2.1,
		!www.shop.com. A 203.0.113.1, !bank.com. A 203.0.113.1, !bank.com. CNAME edge.cdn.net., !edge.cdn.net. TXT x, !edge.cdn.net. CH A 192.0.2.1 |
		!com. NS ns.evil.net., a.cdn.net. NSEC z.cdn.net. A, a.cdn.net. RRSIG NSEC` + signed + `cdn.net. AA==, !a.bank.com. NSEC z.bank.com. A |
		!ns.evil.net. A 203.0.113.1`,
	"a.old.com. A":       "old.com. DNAME new.com., a.old.com. CNAME a.new.com., !bank.com. DNAME new.com. | new.com. SOA a. b. 1 1 1 1 1, !bank.com. SOA a. b. 1 1 1 1 1 |",
	"a.shop.com. CNAME":  "a.shop.com. CNAME b.shop.com., !b.shop.com. CNAME c.shop.com. | |",
	"shop.com. ANY":      "shop.com. A 192.0.2.1, shop.com. TXT x, !a.shop.com. TXT x | |",
	"shop.com. RRSIG":    "shop.com. RRSIG A" + signed + "shop.com. AA== | |",
	"loop.shop.com. A":   "loop.shop.com. CNAME pool.shop.com., pool.shop.com. CNAME loop.shop.com. | |",
	"shop.com. MX":       "shop.com. MX 1 mx.shop.com., shop.com. MX 2 bank.com. | | mx.shop.com. A 192.0.2.1, !bank.com. A 203.0.113.1",
	"a.sub.shop.com. MX": "| sub.shop.com. NS ns.shop.com., !bank.com. NS ns.shop.com. | ns.shop.com. AAAA 2001:db8::1",
}

// upstreamReply returns a reply as it came, and as it should be left.
func upstreamReply(t testing.TB, question, text string) (sent, kept *dns.Msg) {
	name, qtype, _ := strings.Cut(question, " ")
	sent = new(dns.Msg).SetQuestion(name, dns.StringToType[qtype])
	kept = sent.Copy()
	for i, section := range strings.Split(text, "|") {
		for line := range strings.SplitSeq(section, ",") {
			line, goes := strings.CutPrefix(strings.TrimSpace(line), "!")
			rr, err := dns.NewRR(line)
			if err != nil {
				t.Fatal(err)
			}
			for _, msg := range []*dns.Msg{sent, kept} {
				if into := []*[]dns.RR{&msg.Answer, &msg.Ns, &msg.Extra}[i]; rr != nil && (msg == sent || !goes) {
					*into = append(*into, rr)
				}
			}
		}
	}
	return sent.SetEdns0(1232, true), kept.SetEdns0(1232, true)
}

// upstream stands in for the directive.
type upstream struct{ reply *dns.Msg }

func (upstream) Name() string { return "forward" }

func (u upstream) ServeDNS(_ context.Context, w dns.ResponseWriter, _ *dns.Msg) (int, error) {
	return dns.RcodeSuccess, w.WriteMsg(u.reply)
}

func TestForwardedRepliesAreScrubbed(t *testing.T) {
	for question, text := range replies {
		reply, want := upstreamReply(t, question, text)
		stage, _ := Stage(upstream{reply}, caddyfile.ServerBlock{Keys: []string{"."}}, time.Now)
		query := &dns.Msg{Question: reply.Question}
		if got, _ := stage.Resolve(t.Context(), pipeline.Query{Msg: query}); got.Reply.String() != want.String() {
			t.Errorf("got\n%v\nwant\n%v", got.Reply, want)
		}
	}
}

func FuzzScrub(f *testing.F) {
	for question, text := range replies {
		reply, _ := upstreamReply(f, question, text)
		if wire, err := reply.Pack(); err == nil {
			f.Add(wire)
		}
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		var reply dns.Msg
		if reply.Unpack(wire) != nil || len(reply.Question) == 0 {
			return
		}
		scrub(reply.Question[0], &reply)
		reached := []string{reply.Question[0].Name}
		for _, rr := range reply.Answer {
			if alias, ok := rr.(*dns.CNAME); ok {
				reached = append(reached, alias.Target)
			}
		}
		for _, rr := range reply.Answer {
			if a, ok := rr.(*dns.A); ok && !slices.ContainsFunc(reached, func(name string) bool { return strings.EqualFold(name, a.Hdr.Name) }) {
				t.Errorf("%v is left in\n%v", a, &reply)
			}
		}
	})
}
