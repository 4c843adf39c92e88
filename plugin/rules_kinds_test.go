package plugin

import (
	"context"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/table"
)

// expectValid does what a validating client would with the answer's last signature.
func (r *rig) expectValid(name string) {
	r.Helper()
	reply := r.query(name, dns.TypeA, true)
	set := slices.DeleteFunc(slices.Clone(reply.Answer), func(rr dns.RR) bool { return rr.Header().Rrtype != dns.TypeA })
	sig, ok := reply.Answer[len(reply.Answer)-1].(*dns.RRSIG)
	if !ok || !sig.ValidityPeriod(time.Now().Add(time.Duration(sig.Hdr.Ttl)*time.Second)) || sig.Hdr.Ttl > sig.OrigTtl {
		r.Fatalf("there is no signature that lasts:\n%v", reply)
	}
	keys := r.query(strings.TrimSuffix(sig.SignerName, "."), dns.TypeDNSKEY, false).Answer
	if !slices.ContainsFunc(keys, func(key dns.RR) bool { return sig.Verify(key.(*dns.DNSKEY), set) == nil }) {
		r.Fatalf("the signature does not hold:\n%v", reply)
	}
}

// editor changes the replies that the worker gets from resolvers and name servers.
type editor struct {
	*simnet.World
	edit func(query, reply *dns.Msg)
}

func (e editor) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	reply, err := e.World.Exchange(ctx, server, query)
	if err == nil {
		e.edit(query, reply)
	}
	return reply, err
}

func (r *rig) editReplies(edit func(query, reply *dns.Msg)) {
	r.Cleanup(environ.Use(environ.Env{DNS: editor{r.World, edit}, Probes: r.World}))
}

// deaf loses every query to a name server, until some time.
type deaf struct {
	dnsclient.Exchanger
	until time.Time
}

func (d deaf) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	if !query.RecursionDesired && time.Now().Before(d.until) {
		return nil, context.DeadlineExceeded
	}
	return d.Exchanger.Exchange(ctx, server, query)
}

// vouchFor has a name's own servers give an address to that address's network.
func (r *rig) vouchFor(addr netip.Addr) {
	r.editReplies(func(query, reply *dns.Msg) {
		if simnet.Subnet(query).Contains(addr) {
			reply.Answer = simnet.Reply(query, time.Minute, addr).Answer
		}
	})
}

func TestRule13AnotherSignedSet(t *testing.T) {
	signed := func(r *rig) (far, near, second netip.Addr) {
		far, near, second = r.host(80*ms), r.host(10*ms, site), r.host(12*ms, site)
		r.Publish(simnet.Site{Name: site, Target: cdn, Addrs: list(far), Signed: true, TargetSigned: true})
		r.offer(site, near, second)
		return far, near, second
	}
	simulate(t, "is served whole with its own signature, and goes with any of its addresses", func(r *rig) {
		far, near, second := signed(r)
		r.start("", site)
		r.expect(site, near, second)
		r.expectValid(site)
		if got := typesOf(r.query(site, dns.TypeA, false).Answer); got != "CNAME A A" {
			r.Fatalf("without DO: %s", got)
		}
		r.pause(time.Minute)
		r.launch("")
		r.expect(site, near, second)
		r.Kill(second)
		r.await(45*time.Second, site, far)
		r.expectValid(site)
	})
	simulate(t, "is not served past its signature", func(r *rig) {
		far, near, second := signed(r)
		r.start("cycle 336h", site)
		r.expect(site, near, second)
		for _, resolver := range r.Resolvers() {
			r.Kill(resolver.Addr.Addr())
		}
		r.pause(14*day - time.Hour - 10*time.Minute)
		r.launch("cycle 336h", site)
		r.expect(site, near, second)
		for range 12 {
			time.Sleep(time.Minute)
			r.expectValid(site)
		}
		r.expect(site, far)
	})
	for name, forge := range map[string]func(*dns.Msg){
		"has lost an address": func(m *dns.Msg) { m.Answer = slices.Delete(m.Answer, 2, 3) },
		"has no signature":    func(m *dns.Msg) { m.Answer = m.Answer[:len(m.Answer)-1] },
		"has a longer life":   func(m *dns.Msg) { m.Answer[len(m.Answer)-1].(*dns.RRSIG).Expiration++ },
	} {
		simulate(t, "is not served if it "+name, func(r *rig) {
			far, _, _ := signed(r)
			r.editReplies(func(_, reply *dns.Msg) {
				if len(addrsOf(reply)) == 2 {
					forge(reply)
				}
			})
			r.start("", site)
			r.expect(site, far)
		})
	}
}

func TestRule13ECH(t *testing.T) {
	simulate(t, "is served only where the key is accepted, and a new key is tried first", func(r *rig) {
		far, near := r.mismapped(site)
		keyless := r.AddHost(simnet.Host{RTT: 3 * ms, NoECH: true, Serves: []string{site}})
		r.offer(site, near, keyless)
		r.start("", site)
		r.expect(site, keyless, near)
		r.Publish(simnet.Site{Name: site, Addrs: list(far), ECH: true})
		for range 2 {
			r.FlushCaches()
			if reply := r.query(site, dns.TypeHTTPS, false); !table.CarriesECH(reply) {
				r.Fatal(reply)
			}
			r.expect(site, far)
			r.await(30*time.Second, site, near, far)
			r.expectReason(site, keyless, "ECH key")
			r.query(site, dns.TypeHTTPS, false)
			r.expect(site, near, far)
			r.RotateECH()
		}
	})
	simulate(t, "is left alone if the owner's address lacks the key", func(r *rig) {
		far, _ := r.mismapped(site)
		r.Publish(simnet.Site{Name: site, Addrs: list(far), ECH: true})
		r.ChangeHost(far, func(h *simnet.Host) { h.NoECH = true })
		r.start("", site)
		r.expect(site, far)
	})
}

func TestRule10ByTheOwnersKey(t *testing.T) {
	uncertified := func(r *rig) (far, near netip.Addr) {
		far, near = r.mismapped(site)
		r.Publish(simnet.Site{Name: site, Addrs: list(far), Page: simnet.Page{Cert: simnet.Untrusted}})
		return far, near
	}
	simulate(t, "and two resolvers", func(r *rig) {
		far, near := uncertified(r)
		stranger, lone := r.host(3*ms), r.host(4*ms, site)
		r.Pose(stranger, site, simnet.Page{Cert: simnet.Untrusted})
		r.offer(site, near, stranger)
		r.Tell(site, simnet.Answer{Addrs: list(lone)}, 5)
		r.start("", site)
		r.expect(site, near, far)
		r.expectReason(site, stranger, "another public key")
		r.expectReason(site, lone, "fewer than two resolvers")
	})
	simulate(t, "and the owner's word", func(r *rig) {
		far, near := uncertified(r)
		r.Untell(site)
		r.Tell(site, simnet.Answer{Addrs: list(near)}, 5)
		r.vouchFor(near)
		r.start("", site)
		r.expect(site, near, far)
	})
}

func TestRule10ByTheOwnersWord(t *testing.T) {
	plain := func(r *rig, name string, page simnet.Page) (far, near netip.Addr) {
		far, near = r.AddHost(simnet.Host{RTT: 80 * ms, HTTPS: simnet.Closed}), r.AddHost(simnet.Host{RTT: 10 * ms, HTTPS: simnet.Closed, Serves: []string{name}})
		r.Publish(simnet.Site{Name: name, Addrs: list(far), Page: page})
		r.offer(name, near)
		r.vouchFor(near)
		return far, near
	}
	simulate(t, "and not by that of resolvers", func(r *rig) {
		far, near := plain(r, site, simnet.Page{})
		holding := r.AddHost(simnet.Host{RTT: 3 * ms, Other: &simnet.Page{}})
		r.Tell(site, simnet.Answer{Addrs: list(holding)}, 5, 6, 8, 9)
		r.start("", site)
		r.expect(site, near, far)
		r.expectReason(site, holding, "its own servers have not given")
		r.Kill(near)
		r.await(45*time.Second, site, far)
	})
	simulate(t, "which is sought again if its servers were silent", func(r *rig) {
		far, near := plain(r, site, simnet.Page{})
		r.Cleanup(environ.Use(environ.Env{DNS: deaf{environ.Current().DNS, time.Now().Add(30 * time.Second)}, Probes: r.World}))
		r.start("", site)
		r.expectReason(site, near, "its own servers have not confirmed")
		time.Sleep(2 * time.Minute)
		r.expect(site, near, far)
	})
	simulate(t, "but never past a filter", func(r *rig) {
		plain(r, site, simnet.Page{})
		blockPage := r.AddHost(simnet.Host{RTT: 50 * ms, HTTPS: simnet.Closed, Other: &simnet.Page{}})
		r.setUpstream(func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
			if q := query.Question[0]; q.Name == site+"." && q.Qtype != dns.TypeNS {
				return simnet.Reply(query, time.Minute, blockPage), nil
			}
			return r.Exchange(ctx, r.Forwarder(), query)
		})
		r.start("", site)
		r.expect(site, blockPage)
	})
	for name, page := range map[string]simnet.Page{"0.pool.ntp.org": {}, "mail2.shop.com": {}, site: {Status: 301, Redirect: site}} {
		simulate(t, "but not for "+name, func(r *rig) {
			far, _ := plain(r, name, page)
			r.start("", name)
			r.expect(name, far)
			if r.leaked(name) {
				r.Fatal("the resolvers were asked")
			}
		})
	}
}

func TestRule9WhatAReplyProves(t *testing.T) {
	for _, status := range []int{429, 500, 503} {
		simulate(t, "nothing, if anybody in trouble would give it", func(r *rig) {
			far, _ := r.mismapped(site)
			r.Publish(simnet.Site{Name: site, Addrs: list(far), Page: simnet.Page{Status: status}})
			r.start("", site)
			r.expect(site, far)
		})
	}
	simulate(t, "an edge may name itself", func(r *rig) {
		far, near := r.mismapped(site)
		r.Pose(far, site, simnet.Page{Status: 404, Server: "BunnyCDN-DE1-1078"})
		r.Pose(near, site, simnet.Page{Status: 404, Server: "BunnyCDN-AMS1-1444"})
		r.start("", site)
		r.expect(site, near, far)
	})
}

func TestRule2ExceptHoldsInAResolversChain(t *testing.T) {
	for _, except := range []string{"via.net", "cdn-two.net"} {
		simulate(t, except, func(r *rig) {
			far, near := r.mismapped(site)
			r.editReplies(func(_, reply *dns.Msg) {
				if slices.Contains(addrsOf(reply), near) {
					first, _ := dns.NewRR(site + ". 60 CNAME a.via.net.")
					second, _ := dns.NewRR("a.via.net. 60 CNAME b.cdn-two.net.")
					reply.Answer[0].Header().Name = "b.cdn-two.net."
					reply.Answer = []dns.RR{first, second, reply.Answer[0]}
				}
			})
			r.start("", site)
			r.expect(site, near, far)
			r.launch("except "+except, site)
			r.expect(site, far)
			r.expectReason(site, near, "excepted name")
		})
	}
}

func TestPreferences(t *testing.T) {
	three := func(r *rig) (far, near, cache netip.Addr) {
		far, near = r.mismapped(site)
		cache = r.host(16*ms, site)
		r.offer(site, near, cache)
		return far, near, cache
	}
	file := func(r *rig, text string) string {
		path := filepath.Join(r.dir, "list")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			r.Fatal(err)
		}
		return path
	}
	simulate(t, "prefer", func(r *rig) {
		_, near, cache := three(r)
		r.start("prefer "+subnet.Of(cache).String(), site)
		r.expect(site, cache, near)
		if got := r.candidate(site, cache).Preferred; got != 10 {
			r.Fatalf("explain has it preferred by %v", got)
		}
		r.start("prefer "+file(r, cache.String())+" 3", site)
		r.expect(site, near, cache)
	})
	simulate(t, "prefer, even to the owner's nearer address", func(r *rig) {
		far, peer := r.host(20*ms), r.host(50*ms, site)
		r.Publish(simnet.Site{Name: site, Addrs: list(far)})
		r.offer(site, peer)
		r.start("prefer "+peer.String()+" 40", site)
		r.keepAsking(site, 10*time.Minute)
		r.expect(site, peer, far)
	})
	simulate(t, "only", func(r *rig) {
		far, near, cache := three(r)
		r.start("only "+file(r, "# caches\r\n"+subnet.Of(cache).String()+"\r\n"), site)
		r.expect(site, cache)
		r.expectReason(site, near, "outside the ranges of only")
		if probes := r.Probed()[near]; probes != (simnet.Probes{}) {
			r.Fatalf("what cannot be served got %+v", probes)
		}
		r.Kill(cache)
		r.await(45*time.Second, site, far)
	})
	simulate(t, "files for deny and except", func(r *rig) {
		far, near, cache := three(r)
		r.start("deny "+file(r, near.String()), site)
		r.expect(site, cache, far)
		r.start("except "+file(r, "*.Shop.com."), site)
		r.expect(site, far)
	})
}

func TestAnswersOfDNS64AreSteered(t *testing.T) {
	simulate(t, "by the IPv4 record", func(r *rig) {
		far, near := r.mismapped(site)
		made := func(addr netip.Addr) netip.Addr { return subnet.Embed(subnet.NAT64, addr) }
		r.setUpstream(func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
			if query.Question[0].Qtype == dns.TypeAAAA {
				return simnet.Reply(query, time.Minute, made(far)), nil
			}
			return r.Exchange(ctx, r.Forwarder(), query)
		})
		r.start("", site)
		r.expect(site, near, far)
		reply := r.query(site, dns.TypeAAAA, true)
		if !slices.Equal(addrsOf(reply), list(made(near), made(far))) || reply.Question[0].Qtype != dns.TypeAAAA || reply.IsEdns0() == nil {
			r.Fatal(reply)
		}
	})
}
