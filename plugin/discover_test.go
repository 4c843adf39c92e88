package plugin

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/recursor"
	"github.com/activedns/activedns/table"
)

func TestDiscoverFinds(t *testing.T) {
	simulateSubnets(t, "nothing until a reload turns it on", func(s *subnetRig) {
		far, near := s.hidden()
		s.start("", site)
		s.expect(site, far)
		s.expectSent("", 0)
		if s.site().Resolvers().Discovery != nil {
			s.Fatal("discovery is reported while it is off")
		}
		s.launch(discover, site)
		s.await(time.Minute, site, near, far)
	})
	simulateSubnets(t, "a chain of replicas, each nearer than the last", func(s *subnetRig) {
		_, near := s.hidden()
		nearest := s.host(4*ms, site)
		s.direct(near, nearest)
		s.start(discover, site)
		s.expect(site, nearest, near)
		if got := typesOf(s.query(site, dns.TypeA, false).Answer); got != "CNAME A A" {
			s.Errorf("the answer is %s", got)
		}
		if c := s.candidate(site, nearest); !slices.Equal(c.Sources, []string{"ecs"}) || c.Target != cdn {
			s.Errorf("the find is %+v", c)
		}
		counts, supply := s.site().Counts().Discovered, s.site().Resolvers().Discovery
		if counts.Finds != 2 || counts.Tailored != 3 || counts.Untailored != 1 || supply.Only != 1 || int(supply.Asked) != len(s.sent("")) {
			s.Errorf("the counts are %+v and %+v", counts, supply)
		}
		s.stop()
		s.start(discover, site)
		if c := s.candidate(site, nearest); !slices.Equal(c.Sources, []string{"ecs"}) || !c.Served {
			s.Errorf("after a restart the find is %+v", c)
		}
	})
	simulateSubnets(t, "an edge by the network of another name's host", func(s *subnetRig) {
		far, _ := s.hidden()
		clear(s.maps)
		names, hosts := s.neighbours(2)
		near := s.host(5*ms, site)
		s.direct(hosts[1], near)
		s.start(discover+"\ncycle 10m", names...)
		s.await(11*time.Minute, site, near, far)
	})
	simulateSubnets(t, "over IPv6, behind recurse", func(s *subnetRig) {
		hints, err := recursor.ReadHints(strings.NewReader(s.RootHints()), "hints")
		if err != nil {
			s.Fatal(err)
		}
		resolver := recursor.New(recursor.Config{Hints: hints, NoValidation: true, Network: s.World})
		defer resolver.Close()
		s.setUpstream(func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) { return resolver.Resolve(ctx, query), nil })
		far := s.AddHost(simnet.Host{Family: simnet.IPv6, RTT: 80 * ms})
		near := s.AddHost(simnet.Host{Family: simnet.IPv6, RTT: 10 * ms, Serves: []string{site}})
		s.Publish(simnet.Site{Name: site, Target: "a.b.c." + cdn, Addrs: list(far)})
		s.direct(far, near)
		s.start(discover, site)
		if got := addrsOf(s.query(site, dns.TypeAAAA, false)); !slices.Equal(got, list(near, far)) {
			s.Fatalf("the answer is %v after %v", got, s.sent(""))
		}
	})
	simulateSubnets(t, "at the second server, and over TCP", func(s *subnetRig) {
		far, near := s.hidden()
		s.tamper = func(q subnetQuery, reply *dns.Msg) error {
			if q.server.Addr == s.sent("")[0].server.Addr {
				return context.DeadlineExceeded
			}
			reply.Truncated = q.server.Transport == dnsclient.UDP
			if reply.Truncated {
				reply.Answer = nil
			}
			return nil
		}
		s.start(discover, site)
		s.expect(site, near, far)
	})
}

func TestDiscoverOwnNetwork(t *testing.T) {
	for options, want := range map[string]string{
		discover:                                     "invalid Prefix",
		discover + "\nsource 192.168.1.2":            "invalid Prefix",
		discover + "\nsource 100.64.1.2":             "invalid Prefix",
		discover + "\nsource 198.18.0.2":             "198.18.0.0/24",
		discover + " 198.18.7.9 2001:db8:1:2::9":     "198.18.7.0/24",
		discover + " 198.18.16.0/20":                 "198.18.16.0/20",
		discover + " 2001:db8::/40\nsource 10.0.0.2": "invalid Prefix",
	} {
		simulateSubnets(t, options, func(s *subnetRig) {
			s.hidden()
			s.start(options+"\nallow 192.168.0.0/16 100.64.0.0/10", site)
			if got := s.sent(cdn)[0].subnet.String(); got != want {
				s.Fatalf("the first query is for %s, want %s", got, want)
			}
		})
	}
	for line, cause := range map[string]string{
		"discover":                                     "write it as",
		"discover on":                                  "neither off nor ecs",
		"discover off 198.18.0.0/24":                   "takes no networks",
		discover + " campus":                           "is not a network",
		discover + " 0.0.0.0/0":                        "not a public network",
		discover + " 192.0.2.0/24":                     "not a public network",
		discover + " fd00::/48\nallow fd00::/8":        "not a public network",
		discover + " 10.1.0.0/16\nallow 10.0.0.0/8":    "not a public network",
		discover + strings.Repeat(" 198.18.0.0/24", 5): "4 is the most",
	} {
		if err := setup(caddy.NewTestController("dns", "activedns {\n"+line+"\n}")); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gives %v, want %q", line, err, cause)
		}
	}
}

func TestDiscoverFollowsScopes(t *testing.T) {
	for name, change := range map[string]func(*dns.Msg){
		"scope 0":   func(reply *dns.Msg) { echoOf(reply).SourceScope = 0 },
		"no option": func(reply *dns.Msg) { reply.IsEdns0().Option = nil },
		"no EDNS":   func(reply *dns.Msg) { reply.Extra = nil },
	} {
		simulateSubnets(t, name+" stops the walk, and is remembered", func(s *subnetRig) {
			s.hidden()
			names, _ := s.neighbours(3)
			s.tamper = func(_ subnetQuery, reply *dns.Msg) error { change(reply); return nil }
			s.start(discover+" 198.18.0.0/24\ncycle 5m", names...)
			s.expectSent(cdn, 1)
			s.nextCycle(11 * time.Minute)
			s.expectSent(cdn, 1)
		})
	}
	for scope, want := range map[uint8]int{15: 1, 24: 8, 32: 8} {
		simulateSubnets(t, "a network in a known scope is skipped, within the budget", func(s *subnetRig) {
			s.hidden()
			names, _ := s.neighbours(12)
			s.tamper = func(_ subnetQuery, reply *dns.Msg) error { echoOf(reply).SourceScope = scope; return nil }
			s.start(discover+" 198.18.0.0/24\ncycle 5m", names...)
			before := len(s.sent(cdn))
			s.nextCycle(5 * time.Minute)
			s.expectSent(cdn, before+want)
			seen := map[netip.Prefix]bool{}
			for _, q := range s.sent(cdn)[before:] {
				if seen[q.subnet] || q.subnet.Bits() != 24 || q.subnet != q.subnet.Masked() {
					s.Errorf("%s is asked for twice, or is no /24", q.subnet)
				}
				seen[q.subnet] = true
			}
		})
	}
}

func TestDiscoverDropsBadReplies(t *testing.T) {
	alias := func(target string) dns.RR {
		return &dns.CNAME{Hdr: dns.RR_Header{Name: cdn + ".", Rrtype: dns.TypeCNAME, Class: dns.ClassINET}, Target: target + "."}
	}
	for name, spoil := range map[string]func(reply *dns.Msg, near netip.Addr){
		"another address": func(reply *dns.Msg, _ netip.Addr) { echoOf(reply).Address = []byte{198, 18, 9, 0} },
		"another length":  func(reply *dns.Msg, _ netip.Addr) { echoOf(reply).SourceNetmask = 23 },
		"another family":  func(reply *dns.Msg, _ netip.Addr) { echoOf(reply).Family = 2 },
		"no authority":    func(reply *dns.Msg, _ netip.Addr) { reply.Authoritative = false },
		"a refusal":       func(reply *dns.Msg, _ netip.Addr) { reply.Rcode = dns.RcodeRefused },
		"always cut":      func(reply *dns.Msg, _ netip.Addr) { reply.Truncated = true },
		"another name":    func(reply *dns.Msg, near netip.Addr) { reply.Answer = []dns.RR{recordOf("other."+cdn, near)} },
		"another zone": func(reply *dns.Msg, near netip.Addr) {
			reply.Answer = []dns.RR{alias("x.not-cdn-one.net"), recordOf("x.not-cdn-one.net", near)}
		},
	} {
		simulateSubnets(t, name, func(s *subnetRig) {
			far, near := s.hidden()
			s.tamper = func(q subnetQuery, reply *dns.Msg) error {
				if q.subnet.IsValid() {
					spoil(reply, near)
				}
				return nil
			}
			s.start(discover, site)
			s.expect(site, far)
			if n := len(s.sent(cdn)); n < 2 || n > 5 || s.Probed()[near] != (simnet.Probes{}) {
				s.Fatalf("after %d queries, the address had %+v", n, s.Probed()[near])
			}
		})
	}
	simulateSubnets(t, "but an alias within the zone is another target, under rule 12", func(s *subnetRig) {
		_, near := s.hidden()
		s.tamper = func(q subnetQuery, reply *dns.Msg) error {
			if q.subnet.IsValid() {
				reply.Answer = []dns.RR{alias("x.cdn-one.net"), recordOf("x.cdn-one.net", near)}
			}
			return nil
		}
		s.start(discover, site)
		if reply := s.query(site, dns.TypeA, false); addrsOf(reply)[0] != near || strings.Contains(typesOf(reply.Answer), "CNAME") {
			s.Fatalf("the answer is %v", reply)
		}
	})
}

func TestDiscoverKeepsSecrets(t *testing.T) {
	for _, options := range []string{"except " + site, "except cdn-one.net"} {
		simulateSubnets(t, "no walk under "+options, func(s *subnetRig) {
			s.hidden()
			s.start(discover+"\n"+options, site)
			s.expectSent("", 0)
		})
	}
	for name, spec := range map[string]simnet.Site{
		"a signed set":      {Target: cdn, TargetSigned: true},
		"a private target":  {Target: "edge.office.corp"},
		"a private address": {Addrs: list(netip.MustParseAddr("10.0.0.1"))},
	} {
		simulateSubnets(t, "no walk for "+name, func(s *subnetRig) {
			spec.Name, spec.Addrs = site, append(spec.Addrs, s.host(80*ms))
			s.Publish(spec)
			s.start(discover, site)
			s.expectSent("", 0)
		})
	}
	simulateSubnets(t, "no private network is named, even if it is allowed", func(s *subnetRig) {
		s.hidden()
		inside := s.AddHost(simnet.Host{Addr: netip.MustParseAddr("10.1.2.3"), RTT: ms, Serves: []string{site}})
		s.offer(site, inside)
		s.start(discover+"\nallow 10.0.0.0/8", site)
		if got := s.sent(cdn); len(got) < 2 || s.ask(site)[0] != inside || slices.ContainsFunc(got, func(q subnetQuery) bool { return q.subnet.Contains(inside) }) {
			s.Fatalf("the queries are %v", got)
		}
	})
	simulateSubnets(t, "nor is a network of our clients", func(s *subnetRig) {
		s.hidden()
		names, hosts := s.neighbours(2)
		s.start(discover+"\ncycle 5m", names...)
		block := *s.deployment.sites[0].blocks[0]
		block.Owns = subnet.Of(hosts[0]).Contains
		s.engine().Reload(s.deployment.sites[0].Config, []*steering.Block{&block})
		before := len(s.sent(cdn))
		s.nextCycle(5 * time.Minute)
		named := func(host netip.Addr) bool {
			return slices.ContainsFunc(s.sent(cdn)[before:], func(q subnetQuery) bool { return q.subnet.Contains(host) })
		}
		if named(hosts[0]) || !named(hosts[1]) {
			s.Fatalf("the queries are %v", s.sent(cdn)[before:])
		}
	})
	for _, tc := range []struct {
		server, options string
		asked           bool
	}{
		{"127.0.0.1", "", false}, {"10.0.0.53", "", false}, {"10.0.0.53", "allow 10.0.0.0/24", true},
		{"198.18.9.9", "deny 198.18.9.0/24", false}, {"198.18.9.9", "", true},
	} {
		simulateSubnets(t, "a name server at "+tc.server+" "+tc.options, func(s *subnetRig) {
			s.hidden()
			s.override(func(q dns.Question, reply *dns.Msg) {
				if strings.HasPrefix(q.Name, "ns") {
					reply.Answer = []dns.RR{recordOf(strings.TrimSuffix(q.Name, "."), netip.MustParseAddr(tc.server))}
				}
			})
			s.start(discover+"\n"+tc.options, site)
			if got := s.sent(""); len(got) > 0 != tc.asked || len(got) > 2 {
				s.Fatalf("the queries are %v", got)
			}
		})
	}
	simulateSubnets(t, "no registry is asked when a zone hides its servers", func(s *subnetRig) {
		s.hidden()
		s.override(func(q dns.Question, reply *dns.Msg) {
			if q.Qtype == dns.TypeNS && strings.HasSuffix(q.Name, "cdn-one.net.") {
				reply.Rcode, reply.Answer, reply.Ns = dns.RcodeServerFailure, nil, nil
			}
		})
		s.start(discover, site)
		s.expectSent("", 0)
	})
}

func TestDiscoverObeysTheRules(t *testing.T) {
	simulateSubnets(t, "rule 9: a find must be proved", func(s *subnetRig) {
		far, near := s.hidden()
		s.Pose(near, site, simnet.Page{Cert: simnet.WrongName})
		s.start(discover, site)
		s.expect(site, far)
		s.expectReason(site, near, "another name")
	})
	simulateSubnets(t, "rule 10: it is a second witness", func(s *subnetRig) {
		far, near := s.hidden()
		s.Tell(site, simnet.Answer{Target: cdn, Addrs: list(near)}, 0)
		s.start(discover+"\nverify http", site)
		s.expect(site, near, far)
		if len(s.candidate(site, near).Sources) != 2 {
			s.Fatalf("the find is %+v", s.candidate(site, near))
		}
	})
	simulateSubnets(t, "rule 15: a drained find goes, and the next comes after the TTL", func(s *subnetRig) {
		far, near := s.hidden()
		s.start(discover, site)
		s.expect(site, near, far)
		moved, next := s.host(70*ms), s.host(20*ms, site)
		clear(s.maps)
		s.direct(moved, next)
		s.Drain(site, moved)
		s.await(70*time.Second, site, moved)
		s.await(2*time.Minute, site, next, moved)
		if got := s.evictions(table.OwnerChanged); !slices.ContainsFunc(got, func(e table.Eviction) bool { return e.Addr == near }) {
			s.Fatalf("the evictions are %v", got)
		}
	})
	simulateSubnets(t, "rule 15: the old CDN's reply does not count after a move", func(s *subnetRig) {
		_, near := s.hidden()
		moved := s.host(70 * ms)
		s.tamper = func(q subnetQuery, _ *dns.Msg) error {
			if q.subnet.IsValid() && q.name == cdn {
				clear(s.maps)
				s.Publish(simnet.Site{Name: site, Target: "shop.cdn-two.net", Addrs: list(moved)})
				s.keepAsking(site, 3*time.Minute)
			}
			return nil
		}
		s.start(discover, site)
		s.expect(site, moved)
		if s.candidate(site, near).Addr.IsValid() || len(s.sent("shop.cdn-two.net")) == 0 {
			s.Fatalf("the candidates are %+v after %v", s.candidates(site), s.sent(""))
		}
	})
	simulateSubnets(t, "each network of name servers gets five queries a second, and no job waits", func(s *subnetRig) {
		names, _, near := s.many(20)
		s.launch(discover, names...)
		s.within(8*time.Second, "all names to be steered", func() bool { return s.site().Status().Names.Steered == len(names) })
		s.settle()
		s.expect(names[0], near[0], s.Owner(names[0], simnet.IPv4).Addrs[0])
		last := map[netip.Prefix]time.Time{}
		for _, q := range s.sent("") {
			network := subnet.Of(q.server.Addr.Addr())
			if gap := q.at.Sub(last[network]); gap < 200*ms {
				s.Fatalf("%s gets two queries within %v", network, gap)
			}
			last[network] = q.at
		}
		if n := len(s.sent("")); n < 5*len(names) {
			s.Fatalf("only %d queries were sent", n)
		}
	})
}
