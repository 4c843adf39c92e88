package policy

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/policy/rules"
)

const internet = `
www.shop.example. 300 CNAME shop.cdn.example.
shop.cdn.example. 300 CNAME edge.cdn.example.
edge.cdn.example. 300 A 198.51.100.1
evil.example. 300 A 10.0.0.1
evil.example. 300 AAAA ::ffff:10.0.0.1
evil.example. 300 HTTPS 1 . ipv4hint=10.0.0.1
mixed.example. 30 A 10.0.0.1
mixed.example. 30 A 198.51.100.2
nat.example. 300 AAAA 64:ff9b::10.0.0.1
in.example. 300 CNAME db.campus.example.
db.campus.example. 300 A 10.0.0.2
loop.example. 300 CNAME loop.example.
safe.search.example. 300 A 198.51.100.9
cdn.example. 300 NS ns.host.example.
ns.host.example. 300 A 198.51.100.53
`

// world resolves from the records above, and steers www.shop.example.
type world struct{ asked []string }

func (w *world) Resolve(_ context.Context, q pipeline.Query) (pipeline.Result, error) {
	question, reply := q.Msg.Question[0], new(dns.Msg).SetReply(q.Msg)
	w.asked = append(w.asked, question.Name)
	name := question.Name
	for line := range strings.Lines(strings.TrimSpace(internet)) {
		rr, _ := dns.NewRR(line)
		if alias, ok := rr.(*dns.CNAME); rr.Header().Name == name && (ok || rr.Header().Rrtype == question.Qtype) {
			reply.Answer = append(reply.Answer, rr)
			if ok {
				name = alias.Target
			}
		}
	}
	result := pipeline.Result{Reply: reply, Why: pipeline.Cached, Lease: &pipeline.Lease{Until: time.Unix(300, 0)}}
	if question.Name == "www.shop.example." && question.Qtype == dns.TypeA && !q.Unsteered {
		near, _ := dns.NewRR("www.shop.example. 60 A 203.0.113.1") // flattened
		result.Why, result.Owner, result.Reply = pipeline.Steered, reply, &dns.Msg{Answer: []dns.RR{near}}
	}
	return result, nil
}

func names(list ...string) *Source { return &Source{Kind: List, Fixed: rules.Names(list)} }

func exact(list ...string) *Source { return &Source{Kind: List, Fixed: rules.Exact(list)} }

func network(cidr string) *Source {
	return &Source{Kind: List, Fixed: rules.Networks([]netip.Prefix{netip.MustParsePrefix(cidr)})}
}

func zone(lines ...string) *Source {
	set, err := rules.ReadZone(strings.NewReader(strings.Join(lines, "\n")), "rpz")
	if err != nil {
		panic(err)
	}
	return &Source{Kind: RPZ, Fixed: set}
}

func records(lines ...string) *Source {
	source := zone(lines...)
	source.Kind = Records
	return source
}

func does(action rules.Action, sources ...*Source) *Policy {
	return &Policy{Rule: rules.Rule{Action: action}, Sources: sources}
}

func (p *Policy) except(name string) *Policy {
	p.Except = rules.Names([]string{name})
	return p
}

func (p *Policy) only(group string) *Policy {
	p.Groups = []string{group}
	return p
}

func newStage(policies ...*Policy) (*Stage, *world) {
	for i, p := range policies {
		p.Name, p.Hits = fmt.Sprint("p", i), new(atomic.Uint64)
		if p.Except == nil {
			p.Except = new(rules.Set)
		}
	}
	w := new(world)
	return &Stage{Policies: policies, Groups: []string{"guests", "staff"}, Next: w, Changes: new(atomic.Uint64), Trial: func(pipeline.Query, *Hit) {}}, w
}

func query(question string) pipeline.Query {
	name, qtype, _ := strings.Cut(question, " ")
	return pipeline.Query{Msg: new(dns.Msg).SetQuestion(name+".", dns.StringToType[qtype]), Client: netip.MustParseAddr("192.0.2.7"), Group: "guests"}
}

func outcome(result pipeline.Result) string {
	words := []string{string(result.Why), result.Policy, "dropped"}
	if reply := result.Reply; reply != nil {
		words[2] = dns.RcodeToString[reply.Rcode]
		if reply.Truncated {
			words[2] = "truncated"
		}
		for _, rr := range reply.Answer {
			words = append(words, dns.Field(rr, 1))
		}
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}

func TestPrecedenceAndActions(t *testing.T) {
	const shop, steered, owners = "www.shop.example A", "NOERROR 203.0.113.1", "NOERROR shop.cdn.example. edge.cdn.example. 198.51.100.1"
	private, listed := network("10.0.0.0/8"), names("shop.example")
	for what, c := range map[string]struct {
		policies       []*Policy
		question, want string
	}{
		"no match":              {[]*Policy{does(0, names("hop.example"))}, shop, "steered " + steered},
		"its type":              {[]*Policy{{Types: []uint16{dns.TypeHTTPS}, Sources: []*Source{listed}}}, "www.shop.example HTTPS", "blocked p0 NXDOMAIN"},
		"another type":          {[]*Policy{{Types: []uint16{dns.TypeHTTPS}, Sources: []*Source{listed}}}, shop, "steered " + steered},
		"asked name only":       {[]*Policy{{AskedOnly: true, Sources: []*Source{listed}}}, shop, "blocked p0 NXDOMAIN"},
		"not its aliases":       {[]*Policy{{AskedOnly: true, Sources: []*Source{names("cdn.example")}}}, shop, "steered " + steered},
		"an exact name":         {[]*Policy{does(0, exact("www.shop.example"))}, shop, "blocked p0 NXDOMAIN"},
		"below an exact name":   {[]*Policy{does(0, exact("shop.example", "*.www.shop.example"))}, shop, "steered " + steered},
		"only below":            {[]*Policy{does(0, exact("*.example"))}, shop, "blocked p0 NXDOMAIN"},
		"some stripped":         {[]*Policy{does(rules.Strip, private)}, "mixed.example A", "blocked p0 NOERROR 198.51.100.2"},
		"all stripped":          {[]*Policy{does(rules.Strip, private)}, "in.example A", "blocked p0 NOERROR db.campus.example."},
		"any type":              {[]*Policy{does(0, listed)}, "www.shop.example HTTPS", "blocked p0 NXDOMAIN"},
		"no data":               {[]*Policy{does(rules.NoData, listed)}, shop, "blocked p0 NOERROR"},
		"refuse":                {[]*Policy{does(rules.Refuse, listed)}, shop, "blocked p0 REFUSED"},
		"drop":                  {[]*Policy{does(rules.Drop, listed)}, shop, "blocked p0 dropped"},
		"another group":         {[]*Policy{does(0, listed).only("staff")}, shop, "steered " + steered},
		"a hidden alias":        {[]*Policy{does(0, names("edge.cdn.example"))}, shop, "blocked p0 NXDOMAIN shop.cdn.example. edge.cdn.example."},
		"the first policy":      {[]*Policy{does(rules.Refuse, listed), does(0, listed)}, shop, "blocked p0 REFUSED"},
		"the first name":        {[]*Policy{does(0, names("cdn.example")), does(rules.Refuse, listed)}, shop, "blocked p1 REFUSED"},
		"allowed, with aliases": {[]*Policy{does(rules.Allow, listed), does(0, listed, names("cdn.example"))}, shop, "steered p0 " + steered},
		"allowed too late":      {[]*Policy{does(0, names("cdn.example")), does(rules.Allow, listed)}, shop, "blocked p0 NXDOMAIN shop.cdn.example."},
		"a trial":               {[]*Policy{does(rules.Log, listed)}, shop, "steered p0 " + steered},
		"a trial hides nothing": {[]*Policy{does(rules.Log, listed), does(0, listed)}, shop, "blocked p1 NXDOMAIN"},
		"rebinding":             {[]*Policy{does(0, private)}, "evil.example A", "blocked p0 NXDOMAIN"},
		"by a mapped address":   {[]*Policy{does(0, private)}, "evil.example AAAA", "blocked p0 NXDOMAIN"},
		"by a hint":             {[]*Policy{does(0, private)}, "evil.example HTTPS", "blocked p0 NXDOMAIN"},
		"by NAT64":              {[]*Policy{does(0, private)}, "nat.example AAAA", "blocked p0 NXDOMAIN"},
		"an excepted target":    {[]*Policy{does(0, private).except("campus.example")}, "in.example A", "cached NOERROR db.campus.example. 10.0.0.2"},
		"the owner's address":   {[]*Policy{does(rules.Refuse, network("198.51.100.0/24"))}, shop, "blocked p0 REFUSED"},
		"the table's address":   {[]*Policy{does(0, network("203.0.113.0/24"))}, shop, "cached " + owners},
		"an earlier address":    {[]*Policy{does(rules.Refuse, private), does(0, names("evil.example"))}, "evil.example A", "blocked p0 REFUSED"},
		"a loop":                {[]*Policy{does(0, private)}, "loop.example A", "cached NOERROR loop.example."},
		"redirect":              {[]*Policy{{Rule: RedirectTo([]netip.Addr{netip.MustParseAddr("10.0.0.9")}), Sources: []*Source{listed}}, does(0, private)}, shop, "blocked p0 NOERROR 10.0.0.9"},
		"to a name":             {[]*Policy{{Rule: AliasTo("safe.search.example"), Sources: []*Source{names("search.example")}}}, "search.example A", "blocked p0 NOERROR safe.search.example. 198.51.100.9"},
		"not to itself":         {[]*Policy{{Rule: AliasTo("safe.search.example"), Sources: []*Source{names("search.example")}}}, "safe.search.example A", "cached NOERROR 198.51.100.9"},
		"a record":              {[]*Policy{does(0, private), does(0, records("*.lab A 10.0.0.5"))}, "x.lab A", "local p1 NOERROR 10.0.0.5"},
		"of another type":       {[]*Policy{does(0, records("evil.example TXT x"))}, "evil.example A", "local p0 NOERROR"},
		"a local alias":         {[]*Policy{does(0, records("a.lab CNAME b.lab.", "b.lab CNAME safe.search.example."))}, "a.lab A", "local p0 NOERROR b.lab. safe.search.example. 198.51.100.9"},
		"to a blocked name":     {[]*Policy{does(0, records("a.lab CNAME www.shop.example.")), does(0, listed)}, "a.lab A", "blocked p1 NXDOMAIN www.shop.example."},
		"a zone's override":     {[]*Policy{does(rules.Refuse, zone("www.shop.example CNAME ."))}, shop, "blocked p0 REFUSED"},
		"TCP only":              {[]*Policy{does(0, zone("*.example CNAME rpz-tcp-only."))}, shop, "blocked p0 truncated"},
		"the client first":      {[]*Policy{does(0, zone("www.shop.example CNAME .", "24.0.2.0.192.rpz-client-ip CNAME rpz-drop."))}, shop, "blocked p0 dropped"},
		"a server's name":       {[]*Policy{does(0, zone("*.host.example.rpz-nsdname CNAME *."))}, shop, "blocked p0 NOERROR shop.cdn.example."},
		"a server's address":    {[]*Policy{does(0, zone("32.53.100.51.198.rpz-nsip CNAME ."))}, shop, "blocked p0 NXDOMAIN shop.cdn.example."},
	} {
		stage, _ := newStage(c.policies...)
		if result, err := stage.Resolve(t.Context(), query(c.question)); err != nil || outcome(result) != c.want {
			t.Errorf("%s: got %q, want %q (%v)", what, outcome(result), c.want, err)
		}
	}
}

func TestABlockedNameIsNotResolved(t *testing.T) {
	stage, w := newStage(does(0, network("10.0.0.0/8")), does(0, names("shop.example")))
	result, _ := stage.Resolve(t.Context(), query("www.shop.example A"))
	if ede := result.Reply.IsEdns0().Option[0].(*dns.EDNS0_EDE); len(w.asked) > 0 || ede.InfoCode != dns.ExtendedErrorCodeBlocked || len(result.Reply.Ns) != 1 {
		t.Errorf("after asking %v:\n%v", w.asked, result.Reply)
	}
}

func TestALeaseEndsWithTheListOrTheAnswerAndCountsItsRepeats(t *testing.T) {
	p := does(0, names("cdn.example"))
	stage, _ := newStage(p)
	result, _ := stage.Resolve(t.Context(), query("www.shop.example A"))
	for _, repeat := range result.Lease.Repeats {
		repeat(netip.Addr{}, time.Time{}, 9)
	}
	if !result.Lease.Holds(time.Unix(299, 0)) || result.Lease.Holds(time.Unix(300, 0)) || p.Hits.Load() != 10 {
		t.Errorf("%d hits, under %+v", p.Hits.Load(), result.Lease)
	}
	stage.Changes.(*atomic.Uint64).Add(1)
	if result.Lease.Holds(time.Unix(0, 0)) {
		t.Error("it outlives its list")
	}
}

func TestLocalAliasesThatLoopEnd(t *testing.T) {
	stage, _ := newStage(does(0, records("a.lab CNAME b.lab.", "b.lab CNAME a.lab.")))
	if result, _ := stage.Resolve(t.Context(), query("a.lab A")); result.Reply.Rcode != dns.RcodeServerFailure {
		t.Error(result.Reply)
	}
}

func TestANameIsBlockedForAllOnlyIfNoGroupMayHaveIt(t *testing.T) {
	cdn := names("cdn.example")
	for i, c := range []struct {
		policies []*Policy
		want     bool
	}{
		{[]*Policy{does(0, cdn)}, true},
		{[]*Policy{does(0, cdn).only("staff")}, false},
		{[]*Policy{does(0, cdn).only("staff"), does(0, cdn).only("guests")}, true},
		{[]*Policy{does(rules.Allow, cdn).only("staff"), does(0, cdn)}, false},
		{[]*Policy{does(0, zone("24.0.2.0.192.rpz-client-ip CNAME ."))}, false},
	} {
		if stage, _ := newStage(c.policies...); stage.BlocksAll(t.Context(), query("www.shop.example A")) != c.want || c.policies[0].Hits.Load() > 0 {
			t.Errorf("case %d is not %t", i, c.want)
		}
	}
}
