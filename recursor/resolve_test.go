package recursor

import (
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

// inWorld runs a test on synctest's clock.
func inWorld(t *testing.T, test func(t *testing.T, w *world)) {
	t.Helper()
	// The race detector can crash when a bubble's timers fire on two threads at once.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	synctest.Test(t, func(t *testing.T) {
		// Servers that are still asleep must wake before the bubble ends.
		t.Cleanup(func() { time.Sleep(time.Minute) })
		test(t, newWorld(t))
	})
}

func TestEachServerSeesOnlyWhatItNeeds(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.plain.add("a.b TXT hello")
		r := w.start(Config{NoValidation: true})
		time.Sleep(48 * time.Hour)
		if sent := w.drain(); sent != nil {
			t.Fatalf("sent %v before any query", sent)
		}
		expect(t, r, "a.b.plain.example TXT", `NOERROR "hello"`)
		want := []string{
			rootAddr + " . NS", rootAddr + " example. A", tldAddr + " plain.example. A",
			plainAddr + " b.plain.example. A", plainAddr + " a.b.plain.example. TXT",
		}
		if sent := w.drain(); !slices.Equal(sent, want) {
			t.Errorf("sent %q, want %q", sent, want)
		}
		expect(t, r, "a.b.plain.example MX", "NOERROR")
		if sent := w.drain(); len(sent) != 1 {
			t.Errorf("a second question sent %q", sent)
		}
	})
}

func TestLongNameIsRevealedInFewSteps(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.plain.add("* A 192.0.2.9")
		expect(t, w.start(Config{NoValidation: true}), strings.Repeat("x.", 100)+"plain.example A", "NOERROR 192.0.2.9")
		if sent := w.drain(); len(sent) > maxProbes+2 {
			t.Errorf("sent %d queries", len(sent))
		}
	})
}

func TestMinimisationGivesWayToBrokenServers(t *testing.T) {
	for _, rcode := range []int{dns.RcodeNameError, dns.RcodeRefused, dns.RcodeServerFailure, -1} {
		inWorld(t, func(t *testing.T, w *world) {
			w.plain.add("a.b A 192.0.2.9")
			w.serve(plainAddr, func(query *dns.Msg, tcp bool) *dns.Msg {
				switch {
				case query.Question[0].Name == "a.b.plain.example.":
					return w.plain.answer(query, tcp)
				case rcode < 0:
					return nil
				}
				return new(dns.Msg).SetRcode(query, rcode)
			})
			expect(t, w.start(Config{}), "a.b.plain.example A", "NOERROR 192.0.2.9")
		})
	}
}

func TestSecureDenialOfAnAncestorEndsTheWalk(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		expect(t, w.start(Config{}), "secret.host.nowhere A do", "NXDOMAIN ad")
		if sent := w.drain(); count(sent, "host") > 0 {
			t.Errorf("the root was told the whole name: %q", sent)
		}
	})
}

func TestNearestServerIsPreferred(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		z := w.delegate(w.tld, newZone("three.example.", false), "198.18.1.1", "198.18.1.2", "198.18.1.3").add("* A 192.0.2.9")
		w.serve("198.18.1.1", delayed(z.answer, 200*time.Millisecond))
		w.serve("198.18.1.2", delayed(z.answer, 10*time.Millisecond))
		w.serve("198.18.1.3", dead)
		r := w.start(Config{})
		for i := range 200 {
			expect(t, r, fmt.Sprint(i, ".three.example A"), "NOERROR 192.0.2.9")
		}
		sent := w.drain()
		if slow, lost := count(sent, "198.18.1.1 "), count(sent, "198.18.1.3 "); slow > 1 || lost > 1 {
			t.Errorf("the slow server got %d queries and the dead one %d", slow, lost)
		}
	})
}

func TestGluelessServersAreAllFoundInTime(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		z := newZone("far.example.", false).add("* A 192.0.2.9")
		w.tld.add("far NS a.plain", "far NS b.plain")
		w.plain.add("a A 198.18.1.1", "b A 198.18.1.2")
		w.serve("198.18.1.1", delayed(z.answer, 150*time.Millisecond))
		w.serve("198.18.1.2", delayed(z.answer, 150*time.Millisecond))
		r := w.start(Config{})
		for i := range 3 * exploreEvery {
			expect(t, r, fmt.Sprint(i, ".far.example A"), "NOERROR 192.0.2.9")
		}
		if sent := w.drain(); count(sent, "198.18.1.1 ") == 0 || count(sent, "198.18.1.2 ") == 0 {
			t.Errorf("one server was never measured: %q", sent)
		}
	})
}

func TestAwkwardServersAreHeard(t *testing.T) {
	only := func(good func(query *dns.Msg, tcp bool) bool, otherwise server) func(server) server {
		return func(s server) server {
			return func(query *dns.Msg, tcp bool) *dns.Msg {
				if good(query, tcp) {
					return s(query, tcp)
				}
				return otherwise(query, tcp)
			}
		}
	}
	overTCP := func(_ *dns.Msg, tcp bool) bool { return tcp }
	var packets atomic.Int32
	for name, wrap := range map[string]func(server) server{
		"slow":        func(s server) server { return delayed(s, 2500*time.Millisecond) },
		"lost packet": only(func(*dns.Msg, bool) bool { return packets.Add(1)%2 == 0 }, dead),
		"no UDP":      only(overTCP, dead),
		"truncated": only(overTCP, func(query *dns.Msg, _ bool) *dns.Msg {
			return &dns.Msg{MsgHdr: dns.MsgHdr{Response: true, Truncated: true}, Question: query.Question}
		}),
		"no EDNS": only(func(query *dns.Msg, _ bool) bool { return query.IsEdns0() == nil }, func(*dns.Msg, bool) *dns.Msg {
			return &dns.Msg{MsgHdr: dns.MsgHdr{Response: true, Rcode: dns.RcodeFormatError}}
		}),
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				w.serve(plainAddr, wrap(w.plain.answer))
				r := w.start(Config{})
				expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
				expect(t, r, "www.plain.example MX", "NOERROR")
				if n := w.counted("upstream no_edns"); n > 1 {
					t.Errorf("EDNS was tried %d times in vain", n)
				}
			})
		})
	}
}

func TestIPv6(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.delegate(w.tld, newZone("six.example.", false), "2001:2::1").add("www A 192.0.2.6")
		expect(t, w.start(Config{IPv6: IPv6Off}), "www.six.example A", "SERVFAIL ede=22")
		if sent := w.drain(); count(sent, "2001:2::1") > 0 {
			t.Errorf("with IPv6 off, sent %q", sent)
		}
		expect(t, w.start(Config{}), "www.six.example A", "NOERROR 192.0.2.6")

		r := w.start(Config{})
		for i := range 20 {
			addr := fmt.Sprint("2001:2::1:", i)
			w.delegate(w.tld, newZone(fmt.Sprint("dual", i, ".example."), false), addr, fmt.Sprint("198.18.2.", i))
			w.serve(addr, nil)
			expect(t, r, fmt.Sprint("dual", i, ".example A"), "NOERROR")
		}
		if n := count(w.drain(), "2001:2::1:"); n > 1 {
			t.Errorf("IPv6 was tried %d times with no route", n)
		}
	})
}

func TestSpecialNamesStayHere(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		r := w.start(Config{Hints: builtIn(rootHints, ReadHints)})
		for text, want := range map[string]string{
			"localhost A": "NOERROR 127.0.0.1", "App.LocalHost AAAA": "NOERROR ::1", "localhost MX": "NOERROR",
			"1.0.0.127.in-addr.arpa PTR": "NOERROR localhost.", "0.127.in-addr.arpa PTR": "NOERROR",
			"4.3.2.10.in-addr.arpa PTR": "NXDOMAIN", "1.0.31.172.in-addr.arpa PTR": "NXDOMAIN", "1.0.64.100.in-addr.arpa PTR": "NXDOMAIN",
			"168.192.in-addr.arpa NS": "NOERROR 168.192.in-addr.arpa.", "1.d.f.ip6.arpa PTR": "NXDOMAIN", "printer.home.arpa A": "NXDOMAIN",
			"a.test A": "NXDOMAIN", "invalid A": "NXDOMAIN", "a.onion A": "NXDOMAIN", "a.local A": "NXDOMAIN", "a.internal A": "NXDOMAIN",
		} {
			if reply := expect(t, r, text, want); len(reply.Answer)+len(reply.Ns) != 1 {
				t.Errorf("%s: no record to take a TTL from", text)
			}
		}
		if sent := w.drain(); sent != nil {
			t.Errorf("sent %q", sent)
		}
		expect(t, r, "1.0.32.172.in-addr.arpa PTR", "SERVFAIL ede=22")
	})
}

func TestOwnRootMayServeSpecialNames(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.root.add("a.test. A 192.0.2.7", "1.0.0.10.in-addr.arpa. PTR a.test.", "1.0.1.10.in-addr.arpa. PTR a.test.")
		r := w.start(Config{NotLocal: []string{"0.10.in-addr.arpa"}})
		expect(t, r, "a.test A", "NOERROR 192.0.2.7")
		expect(t, r, "1.0.0.10.in-addr.arpa PTR", "NOERROR a.test.")
		expect(t, r, "1.0.1.10.in-addr.arpa PTR", "NXDOMAIN")
	})
}

func TestQueriesThatAreNotResolved(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		r := w.start(Config{})
		for i, c := range []struct {
			spoil func(*dns.Msg)
			rcode int
		}{
			{func(m *dns.Msg) { m.Opcode = dns.OpcodeUpdate }, dns.RcodeNotImplemented},
			{func(m *dns.Msg) { m.Question = nil }, dns.RcodeFormatError},
			{func(m *dns.Msg) { m.Question[0].Name = "a..b." }, dns.RcodeFormatError},
			{func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }, dns.RcodeRefused},
			{func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeAXFR }, dns.RcodeRefused},
			{func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeTSIG }, dns.RcodeFormatError},
			{func(m *dns.Msg) { m.RecursionDesired = false }, dns.RcodeRefused},
		} {
			query := question("www.plain.example A")
			c.spoil(query)
			if reply := r.Resolve(t.Context(), query); reply.Rcode != c.rcode {
				t.Errorf("case %d: rcode %d, want %d", i, reply.Rcode, c.rcode)
			}
		}
		if sent := w.drain(); sent != nil {
			t.Errorf("sent %q", sent)
		}
	})
}

func TestReplyFollowsTheQuery(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.plain.add("www 300 A 192.0.2.3")
		r := w.start(Config{})
		firsts := map[string]bool{}
		for id := range uint16(2) {
			query := new(dns.Msg).SetQuestion("wWw.Plain.example.", dns.TypeA)
			query.Id = id
			reply := r.Resolve(t.Context(), query)
			if reply.Id != id || !reply.RecursionAvailable || reply.Extra != nil || reply.Answer[0].Header().Name != "wWw.Plain.example." {
				t.Errorf("got %v", reply)
			}
			firsts[reply.Answer[0].(*dns.A).A.String()] = true
			clear(reply.Answer[0].(*dns.A).A) // the caller's to change
		}
		if !firsts["192.0.2.2"] || !firsts["192.0.2.3"] {
			t.Errorf("the addresses do not take turns: %v", firsts)
		}
	})
}

func TestDNS64(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.signed.add("both A 192.0.2.4", "both AAAA 2001:db8::4", "alias CNAME www", "inside A 10.0.0.1")
		r := w.start(Config{DNS64: wellKnownPrefix})
		if reply := expect(t, r, "alias.signed.example AAAA do", "NOERROR www.signed.example. 64:ff9b::c000:201"); len(reply.Answer) != 3 {
			t.Errorf("only the alias should keep its signature: %v", reply)
		}
		expect(t, r, "www.signed.example AAAA do cd", "NOERROR")
		expect(t, r, "both.signed.example AAAA do", "NOERROR ad 2001:db8::4")
		expect(t, r, "inside.signed.example AAAA", "NOERROR")
		expect(t, r, "none.signed.example AAAA", "NXDOMAIN")
		expect(t, w.start(Config{DNS64: netip.MustParsePrefix("2001:db8:122::/48")}), "www.signed.example AAAA", "NOERROR 2001:db8:122:c000:2:100::")
	})
}

func TestTraceResolvesAfreshAndLeavesTheCache(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		r := w.start(Config{})
		expect(t, r, "www.signed.example A", "NOERROR 192.0.2.1")
		w.signed.remove("www.signed.example.").add("www A 192.0.2.8")
		steps, reply := r.Trace(t.Context(), "WWW.signed.example", dns.TypeA)
		var text strings.Builder
		for _, step := range steps {
			fmt.Fprintln(&text, strings.Repeat("  ", step.Depth)+step.Text)
		}
		rest := text.String()
		for _, want := range []string{
			"clients get the cached answer (secure) for 300 s", "referral to example.", "referral to signed.example.", "answer: A 192.0.2.8",
			"    . DNSKEY is secure", "signed.example. DS is secure: signed by example.", "\nwww.signed.example. A is secure",
		} {
			var found bool
			_, rest, found = strings.Cut(rest, want)
			if !found {
				t.Fatalf("no %q in its place in\n%s", want, &text)
			}
		}
		if got := brief(reply); got != "NOERROR ad 192.0.2.8" {
			t.Errorf("the trace ended in %s", got)
		}
		expect(t, r, "www.signed.example A", "NOERROR 192.0.2.1")
	})
}

func TestNoInternet(t *testing.T) {
	refusing := func(query *dns.Msg, _ bool) *dns.Msg { return new(dns.Msg).SetRcode(query, dns.RcodeRefused) }
	for name, down := range map[string]server{"no route": nil, "dropped": dead, "refused": refusing} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				hints := builtIn(rootHints, ReadHints)
				all := func(s server) {
					for _, hint := range hintServers(hints) {
						w.serve(hint.Addrs[0].String(), s)
					}
				}
				all(down)
				r := w.start(Config{Hints: hints})
				for i := range 10 {
					start, limit := time.Now(), downWait
					if i == 0 {
						limit = zoneWait
					}
					expect(t, r, fmt.Sprint(i, ".plain.example A"), "SERVFAIL ede=22")
					if took := time.Since(start); took > limit {
						t.Errorf("query %d took %v of simulated time", i, took)
					}
				}
				if w.warned("The internet cannot be reached") != 1 || !strings.Contains(r.Problem(), "no root server") {
					t.Errorf("warned %q; the problem is %q", w.warnings, r.Problem())
				}
				all(w.root.answer)
				time.Sleep(failureTTL)
				expect(t, r, "9.plain.example A", "NXDOMAIN")
				if r.Problem() != "" || w.warned("answer again") != 1 {
					t.Errorf("warned %q; the problem is still %q", w.warnings, r.Problem())
				}
			})
		})
	}
}

func TestOutageIsNoticedWithAWarmCache(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		r := w.start(Config{})
		expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
		w.serve(plainAddr, dead)
		w.serve(rootAddr, dead)
		expect(t, r, "www.plain.example MX", "SERVFAIL ede=22")
		time.Sleep(2 * checkRootEvery)
		if r.Problem() == "" {
			t.Error("the outage was not noticed")
		}
		w.serve(rootAddr, w.root.answer)
		time.Sleep(2 * checkRootEvery)
		r.Problem()
		synctest.Wait()
		if problem := r.Problem(); problem != "" {
			t.Errorf("with no client asking, the problem is still %q", problem)
		}
	})
}

func TestAliasToANameThatIsTooLong(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		long := strings.Repeat(strings.Repeat("x", 62)+".", 4)
		w.serve(plainAddr, func(query *dns.Msg, _ bool) *dns.Msg {
			reply := new(dns.Msg).SetRcode(query, dns.RcodeYXDomain)
			reply.Authoritative = true
			reply.Answer = []dns.RR{record(w.plain.name, "alias CNAME www.moved"), record(w.plain.name, "moved DNAME "+long)}
			return reply
		})
		expect(t, w.start(Config{}), "alias.plain.example A", "YXDOMAIN www.moved.plain.example. "+long)
	})
}

func TestEmptyReplyDoesNotDisplaceAnotherServersCache(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		z := w.delegate(w.tld, newZone("two.example.", false), "198.18.1.1", "198.18.1.2").add("* A 192.0.2.9")
		w.serve("198.18.1.1", edited(z.answer, func(reply *dns.Msg) { reply.Authoritative, reply.RecursionAvailable = false, true }))
		w.serve("198.18.1.2", delayed(func(query *dns.Msg, _ bool) *dns.Msg { return new(dns.Msg).SetReply(query) }, 50*time.Millisecond))
		r := w.start(Config{})
		for i := range 3 {
			expect(t, r, fmt.Sprint(i, ".two.example A"), "NOERROR 192.0.2.9")
		}
	})
}

func TestServersThatNameEachOtherWithAWayOut(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		one, two := newZone("one.example.", false).add("www CNAME www.two.example."), newZone("two.example.", false).add("www A 192.0.2.9")
		w.tld.add("one NS out.plain")
		w.plain.add("out A 198.18.1.1")
		for _, host := range []string{"a", "b", "c"} {
			w.tld.add("one NS "+host+".two", "two NS "+host+".one")
			one.add(host + " A 198.18.1.2")
			two.add(host + " A 198.18.1.1")
		}
		w.serve("198.18.1.1", one.answer)
		w.serve("198.18.1.2", two.answer)
		for range 20 {
			expect(t, w.start(Config{NoValidation: true}), "www.one.example A", "NOERROR www.two.example. 192.0.2.9")
			expect(t, w.start(Config{NoValidation: true}), "www.two.example A", "NOERROR 192.0.2.9")
		}
	})
}

func TestDNS64FailsWithItsIPv4Addresses(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.serve(signedAddr, edited(w.signed.answer, forge))
		if reply := expect(t, w.start(Config{DNS64: wellKnownPrefix}), "www.signed.example AAAA do", "SERVFAIL ede=6"); reply.Question[0].Qtype != dns.TypeAAAA {
			t.Errorf("the reply is to %v", reply.Question)
		}
	})
}

// The addresses are those of RFC 6052 section 2.4.
func TestDNS64ReversesItsAddresses(t *testing.T) {
	for _, text := range []string{
		"2001:db8:c000:221::/32", "2001:db8:1c0:2:21::/40", "2001:db8:122:c000:2:2100::/48", "2001:db8:122:3c0:0:221::/56",
		"2001:db8:122:344:c0:2:2100::/64", "2001:db8:122:344::192.0.2.33/96", "64:ff9b::192.0.2.33/96",
	} {
		inWorld(t, func(t *testing.T, w *world) {
			prefix := netip.MustParsePrefix(text)
			w.root.add("33.2.0.192.in-addr.arpa. PTR www.example.")
			r := w.start(Config{DNS64: prefix.Masked(), NotLocal: []string{"in-addr.arpa"}})
			name, _ := dns.ReverseAddr(prefix.Addr().String())
			expect(t, r, name+" PTR ad", "NOERROR 33.2.0.192.in-addr.arpa. www.example.")
			expect(t, r, "1."+name+" PTR", "NXDOMAIN")
			expect(t, r, name[:len(name)-len("0.ip6.arpa.")]+"3.ip6.arpa PTR", "NXDOMAIN")
		})
	}
}

func TestDNS64DoesNotStandInForABogusAnswer(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.signed.add("www AAAA 2001:db8::1")
		w.serve(signedAddr, edited(w.signed.answer, without(dns.TypeAAAA)))
		w.serve(plainAddr, edited(w.plain.answer, func(reply *dns.Msg) {
			if reply.Question[0].Qtype == dns.TypeAAAA {
				reply.Rcode = dns.RcodeServerFailure
			}
		}))
		r := w.start(Config{DNS64: wellKnownPrefix})
		expect(t, r, "www.signed.example AAAA", "SERVFAIL ede=10")
		expect(t, r, "www.plain.example AAAA", "NOERROR 64:ff9b::c000:202")
	})
}
