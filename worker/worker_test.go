package worker

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

func TestNoResolverHearsOfANameThatIsLeftAlone(t *testing.T) {
	for name, test := range map[string]struct {
		change func(*rig)
		want   table.Status
	}{
		"rule 2, an excepted target": {func(r *rig) { r.policy.Except = map[string]bool{cdn: true} }, table.ExceptedAlias},
		"rule 2, a private address":  {func(r *rig) { r.owner = append(r.owner, netip.MustParseAddr("10.0.0.1")) }, table.Internal},
		"rule 2, the other family":   {func(r *rig) { r.owner = append(r.owner, netip.MustParseAddr("fd00::1")) }, table.Internal},
		"rule 4, a denied owner":     {func(r *rig) { r.policy.Deny = []netip.Prefix{netip.PrefixFrom(far, 32)} }, table.Unprobed},
		"rule 10, no certificate":    {func(r *rig) { r.fail(probe.ErrUntrusted, head(far)) }, table.NoReference},
		"rule 13, ECH":               {func(r *rig) { r.ech = true }, table.ECH},
		"rule 13, a signed set":      {func(r *rig) { r.signed = true }, table.Ready},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				test.change(r)
				r.measure()
				r.expectStatus(test.want)
				r.expectCount(query(resolverA), 0)
			})
		})
	}
}

func TestRule2LocalData(t *testing.T) {
	simulate(t, func(r *rig) {
		r.fail(ErrLocal, lookup(dns.TypeA))
		r.expectError(r.Measure(r.ctx, key), ErrLocal)
		r.expectCount(query(resolverA), 0)
	})
}

func TestRule3AnAddressRemembersItsSources(t *testing.T) {
	simulate(t, func(r *rig) {
		r.answers[resolverB] = []netip.Addr{near, far}
		r.measure()
		a, b := r.cfg.Resolvers[0].String(), r.cfg.Resolvers[1].String()
		for addr, want := range map[netip.Addr][]string{near: {a, b}, far: {b, table.OwnerSource}} {
			if c := r.record().Candidate(addr); !slices.Equal(slices.Sorted(slices.Values(c.Sources)), want) || c.Target != cdn {
				t.Errorf("want the sources %v: %+v", want, c)
			}
		}
	})
}

func TestRule3TheBestAreKeptWithTheOwners(t *testing.T) {
	simulate(t, func(r *rig) {
		for rtt := range byte(40) {
			r.answers[resolverB] = append(r.answers[resolverB], host(11+rtt))
		}
		r.measure()
		if all := r.record().Candidates; len(all) != table.MaxCandidates || all[0].Addr != near {
			t.Errorf("%d are kept, and the first is %s", len(all), all[0].Addr)
		}
		r.expectCandidate(far, true)

		clear(r.answers)
		r.pass(22 * 24 * time.Hour)
		r.measure()
		r.expectCandidate(near, false)
	})
}

func TestRule4NoProbeGoesToABarredAddress(t *testing.T) {
	simulate(t, func(r *rig) {
		private := netip.MustParseAddr("10.0.1.1")
		r.answers[resolverB] = []netip.Addr{private}
		r.cfg.Barred = func(name string, addr netip.Addr) bool { return name == site && addr == near }
		r.Worker = New(r.cfg)
		r.measure()
		for _, addr := range []netip.Addr{private, near} {
			r.expectProof(addr, table.Unproven)
			r.expectCount(ping(addr), 0)
		}
	})
}

func TestRule7HandshakesStandInForPings(t *testing.T) {
	simulate(t, func(r *rig) {
		shy, closed := host(20), host(30)
		r.answers[resolverB] = []netip.Addr{shy, closed}
		r.fail(probe.ErrSilent, ping(shy), ping(closed))
		r.fail(probe.ErrRefused, handshake(closed))
		r.measure()
		for addr, want := range map[netip.Addr]table.Score{
			near: {Method: table.ICMP, RTT: rttOf(near)}, shy: {Method: table.TCP, RTT: rttOf(shy)}, closed: {Method: table.Silent},
		} {
			if got := r.record().Candidate(addr).Score; got != want {
				t.Errorf("%s has %+v, want %+v", addr, got, want)
			}
		}
	})
}

func TestRule9AnAddressRepliesAsTheOwnersDoes(t *testing.T) {
	for name, test := range map[string]struct {
		owners, ours probe.Reply
		want         table.ProofState
	}{
		"a page from another server":   {probe.Reply{Status: 200, Server: "a"}, probe.Reply{Status: 200, Server: "b"}, table.Proven},
		"another status":               {probe.Reply{Status: 200}, probe.Reply{Status: 204}, table.Failed},
		"another redirect":             {probe.Reply{Status: 301, Redirect: "a.com"}, probe.Reply{Status: 301, Redirect: "b.com"}, table.Failed},
		"the same error":               {probe.Reply{Status: 400, Server: "a"}, probe.Reply{Status: 400, Server: "a"}, table.Proven},
		"an error from another server": {probe.Reply{Status: 400, Server: "a"}, probe.Reply{Status: 400, Server: "b"}, table.Failed},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				r.pages[far], r.pages[near] = test.owners, test.ours
				r.measure()
				r.expectProof(near, test.want)
			})
		})
	}
}

func TestRule9TheReferenceIsAPageIfOneOfFourHasIt(t *testing.T) {
	for broken, want := range map[byte]int{3: 200, 4: 404} {
		simulate(t, func(r *rig) {
			r.owner = []netip.Addr{host(100), host(101), host(102), host(103), host(104)}
			for n := range broken {
				r.pages[host(100+n)] = probe.Reply{Status: 404}
			}
			r.measure()
			if got := r.record().Reference; got.Status != want {
				t.Errorf("with the first %d broken, the reference is %+v", broken, got)
			}
		})
	}
}

func TestRule9ProofsGoDownTheRankingUntilThereAreEnough(t *testing.T) {
	simulate(t, func(r *rig) {
		r.answers[resolverB] = []netip.Addr{host(5), host(20), host(30)}
		r.fail(probe.ErrWrongName, head(host(5)))
		r.measure()
		r.expectProof(host(5), table.Failed)
		r.expectProof(near, table.Proven)
		r.expectProof(host(20), table.Proven)
		r.expectCount(head(host(30)), 0)

		r.fail(nil, head(host(5)))
		r.measure()
		r.expectProof(host(5), table.Proven)
		r.expectProof(host(20), table.Unproven)
	})
}

func TestRule9AProofEndsWithItsCertificate(t *testing.T) {
	simulate(t, func(r *rig) {
		soon := time.Now().Add(time.Hour)
		r.pages[near] = probe.Reply{Status: 200, Expires: soon}
		r.measure()
		if got := r.record().Candidate(near).Proof; !got.Until.Equal(soon) {
			t.Errorf("%+v outlasts %v", got, soon)
		}
		if got := r.record().Candidate(far).Proof; got.Until.Sub(got.At) != proofLife {
			t.Errorf("%+v does not last %v", got, proofLife)
		}
	})
}

func TestRule9ARecheckRepeatsOnlyProofsThatAreOldOrOfAnotherReply(t *testing.T) {
	simulate(t, func(r *rig) {
		r.measure()
		r.recheck()
		r.expectCount(head(near), 1)
		r.pass(freshProof)
		r.recheck()
		r.expectCount(head(near), 2)
		r.expectCount(query(resolverA), 1)

		r.pages[far] = probe.Reply{Status: 204}
		r.recheck()
		if history := r.table.History(); len(history) != 1 || history[0].Addr != near || history[0].Reason != table.ProofFailed {
			t.Errorf("the history is %+v", history)
		}
	})
}

func TestRule10OtherKindsOfProof(t *testing.T) {
	simulate(t, func(r *rig) {
		r.policy.Verify = map[string]table.Verify{site: table.VerifyPing}
		r.measure()
		r.expectProof(near, table.Proven)

		r.policy.Verify[site] = table.VerifyHTTP
		r.recheck()
		r.expectProof(near, table.Unproven)
		r.expectCount(head(near), 0)

		r.answers[resolverB] = []netip.Addr{near}
		r.measure()
		r.expectProof(near, table.Proven)
	})
}

func TestRule13OnlyAnAnswerEndsECH(t *testing.T) {
	simulate(t, func(r *rig) {
		r.ech = true
		r.measure()
		r.ech = false
		r.fail(probe.ErrSilent, lookup(dns.TypeHTTPS))
		r.measure()
		r.expectStatus(table.ECH)
		r.fail(nil, lookup(dns.TypeHTTPS))
		r.measure()
		r.expectStatus(table.Ready)
	})
}

func TestRule15AForeignAddressWaitsForTheOldTTL(t *testing.T) {
	simulate(t, func(r *rig) {
		r.measure()
		r.owner = []netip.Addr{host(90)}
		r.recheck()
		r.expectProof(near, table.Unproven)
		r.expectCount(query(resolverA), 1)
		r.measure()
		r.expectProof(near, table.Unproven)

		r.pass(ttl + time.Second)
		r.recheck()
		r.expectProof(near, table.Proven)
	})
}

func TestRule15TheOldReferenceDoesNotStandForANewAddress(t *testing.T) {
	simulate(t, func(r *rig) {
		r.measure()
		r.owner = []netip.Addr{host(90)}
		r.kill(host(90))
		r.expectError(r.Recheck(r.ctx, key), probe.ErrSilent)
		r.expectStatus(table.NoReference)
	})
}

func TestRule17SilenceIsLeftToTheMonitor(t *testing.T) {
	for name, events := range map[string][]event{"of a score": {ping(near), handshake(near)}, "of a proof": {head(near)}} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				r.measure()
				r.fail(probe.ErrSilent, events...)
				r.measure()
				r.expectProof(near, table.Proven)
				if !r.table.Withholds(r.record().Endpoint(near)) {
					t.Error("it is still served")
				}
			})
		})
	}
}

func TestRule17OneBrokenConnectionIsNoEviction(t *testing.T) {
	simulate(t, func(r *rig) {
		r.measure()
		r.fail(probe.ErrNoReply, head(near))
		r.during(head(near), func() { r.fail(nil, head(near)) })
		r.measure()
		r.expectProof(near, table.Proven)
		r.fail(probe.ErrNoReply, head(near))
		r.measure()
		r.expectProof(near, table.Failed)
	})
}

func TestRule17ProofsGoOnWhileTheOwnersAddressIsDown(t *testing.T) {
	simulate(t, func(r *rig) {
		r.measure()
		r.kill(far)
		r.answers[resolverB] = []netip.Addr{host(150)}
		r.measure()
		r.expectStatus(table.Ready)
		r.expectProof(host(150), table.Proven)
	})
}

func TestRule18AProbeThatCannotBeSentSaysNothing(t *testing.T) {
	simulate(t, func(r *rig) {
		r.measure()
		r.fail(probe.ErrUnsent, ping(near), handshake(near), head(near))
		r.measure()
		r.expectProof(near, table.Proven)
		if got := r.table.Withheld(); len(got) > 0 {
			t.Errorf("%v is withheld", got)
		}
	})
}
