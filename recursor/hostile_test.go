package recursor

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"net"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/names"
)

func TestForbiddenServersAreNeverAsked(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		forbidden := []string{"127.0.0.1", "127.9.9.9", "::1", "169.254.1.1", "fe80::1", "0.0.0.0", "0.1.2.3", "::", "224.0.0.1", "ff02::1", "255.255.255.255", "::ffff:127.0.0.1"}
		w.delegate(w.tld, newZone("glued.example.", false), forbidden...)
		w.tld.add("glueless NS trap.plain", "glueless NS localhost.")
		w.plain.add("trap A 127.0.0.1", "trap AAAA ::1")
		r := w.start(Config{})
		expect(t, r, "glued.example A", "SERVFAIL ede=22")
		expect(t, r, "glueless.example A", "SERVFAIL ede=22")
		for _, line := range w.drain() {
			if !strings.HasPrefix(line, "198.18.0.") {
				t.Errorf("sent %s", line)
			}
		}

		w.serve("127.0.0.53", w.root.answer)
		expect(t, w.start(Config{Hints: []dns.RR{record(".", "ns. A 127.0.0.53")}}), "glued.example A", "NOERROR")
	})
}

func TestRecordsOutsideTheBailiwickAreNotBelieved(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.delegate(w.tld, newZone("victim.example.", false), "198.18.1.1").add("www A 192.0.2.9")
		w.plain.add("bait CNAME www.victim.example.")
		w.serve(plainAddr, edited(w.plain.answer, func(reply *dns.Msg) {
			reply.Answer = append(reply.Answer, record(".", "www.victim.example. A 203.0.113.66"))
			reply.Ns = append(reply.Ns, record(".", "victim.example. NS ns0.plain.example."), record(".", "example. NS ns0.plain.example."))
			reply.Extra = append(reply.Extra, record(".", "ns0.victim.example. A "+plainAddr))
		}))
		expect(t, w.start(Config{}), "bait.plain.example A", "NOERROR www.victim.example. 192.0.2.9")
	})
}

func TestForeignGlueServesOnlyItsOwnDelegation(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.serve("198.18.1.1", func(query *dns.Msg, _ bool) *dns.Msg {
			reply := new(dns.Msg).SetReply(query)
			reply.Authoritative, reply.Answer = true, []dns.RR{record(query.Question[0].Name, "@ A 203.0.113.66")}
			return reply
		})
		w.serve(plainAddr, edited(referring(func(string) []string { return []string{"gone.example."} }), func(reply *dns.Msg) {
			reply.Extra = []dns.RR{record(".", "gone.example. A 198.18.1.1")}
		}))
		w.tld.add("victim NS gone")
		expect(t, w.start(Config{}), "a.plain.example A", "SERVFAIL ede=22")
		r := w.start(Config{AnyGlue: true})
		expect(t, r, "a.plain.example A", "NOERROR 203.0.113.66")
		expect(t, r, "victim.example A", "SERVFAIL ede=22")
	})
}

func TestReplyToAnotherQuestionIsIgnored(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.serve(plainAddr, edited(w.plain.answer, func(reply *dns.Msg) { reply.Question[0].Name = "other.plain.example." }))
		expect(t, w.start(Config{}), "www.plain.example A", "SERVFAIL ede=22")
	})
}

func TestWithdrawnDomainDoesNotLiveOn(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		child := w.delegate(w.plain, newZone("sub.plain.example.", false), "198.18.1.1").add("* 60 A 192.0.2.9")
		w.serve("198.18.1.1", edited(child.answer, func(reply *dns.Msg) { reply.Ns = []dns.RR{record(child.name, "@ 86400 NS ns0")} }))
		r := w.start(Config{NoValidation: true})
		expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
		w.tld.remove("plain.example.").remove("ns0.plain.example.")
		time.Sleep(59 * time.Minute)
		expect(t, r, "a.sub.plain.example A", "NOERROR 192.0.2.9")
		time.Sleep(2 * time.Minute)
		expect(t, r, "b.sub.plain.example A", "NXDOMAIN")
	})
}

// referring is a server that delegates each name to the servers that list returns.
func referring(list func(name string) []string) server {
	return func(query *dns.Msg, _ bool) *dns.Msg {
		reply, name := new(dns.Msg).SetReply(query), names.Suffix(query.Question[0].Name, 3)
		for _, host := range list(name) {
			reply.Ns = append(reply.Ns, record(name, "@ NS "+host))
		}
		return reply
	}
}

func TestWorkIsBounded(t *testing.T) {
	var serial atomic.Int32
	fresh := func(n int, zone string) func(string) []string {
		return func(string) (hosts []string) {
			for range n {
				hosts = append(hosts, fmt.Sprint("n", serial.Add(1), ".", zone))
			}
			return hosts
		}
	}
	for name, c := range map[string]struct {
		build func(w *world)
		limit string
		most  int
	}{
		"servers that do not exist": {func(w *world) { w.serve(plainAddr, referring(fresh(100, "signed.example."))) }, "server_lookups", 16},
		"servers without end":       {func(w *world) { w.serve(plainAddr, referring(fresh(13, "plain.example."))) }, "server_lookups", 32},
		"aliases without end": {func(w *world) {
			w.serve(plainAddr, edited(w.plain.answer, func(reply *dns.Msg) {
				reply.Answer = []dns.RR{record(reply.Question[0].Name, "@ CNAME "+fresh(1, "plain.example.")("")[0])}
			}))
		}, "aliases", 24},
		"deep aliases over TCP": {func(w *world) {
			w.serve(plainAddr, func(query *dns.Msg, tcp bool) *dns.Msg {
				reply := new(dns.Msg).SetReply(query)
				reply.Truncated = !tcp
				reply.Answer = []dns.RR{record(query.Question[0].Name, "@ CNAME "+strings.Repeat("x.", 30)+fresh(1, "plain.example.")("")[0])}
				return reply
			})
		}, "queries", maxQueries + 1},
		"slow aliases": {func(w *world) {
			w.serve(plainAddr, delayed(edited(w.plain.answer, func(reply *dns.Msg) {
				reply.Answer = []dns.RR{record(reply.Question[0].Name, "@ CNAME "+fresh(1, "plain.example.")("")[0])}
			}), 2*time.Second))
		}, "time", 24},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				c.build(w)
				r, start := w.start(Config{}), time.Now()
				reply := r.Resolve(t.Context(), question("trap.plain.example A"))
				sent, took := w.drain(), time.Since(start)
				if reply.Rcode != dns.RcodeServerFailure || len(sent) > c.most || took > maxTime || w.counted("limit "+c.limit) == 0 {
					t.Errorf("%s after %d queries and %v; counted %v", brief(reply), len(sent), took, w.events)
				}
				expect(t, r, "www.signed.example A do", "NOERROR ad 192.0.2.1")
			})
		})
	}
}

func TestSpentBudgetDoesNotSpoilTheNameItEndedOn(t *testing.T) {
	const needed = 7 // priming, three referrals or answers, and three sets of keys
	for left := range int32(needed) {
		inWorld(t, func(t *testing.T, w *world) {
			r := w.start(Config{})
			req := request{r: r, budget: newBudget()}
			req.budget.queries.Store(maxQueries - left)
			if out := req.step(t.Context(), cache.Key{Name: "www.signed.example.", Type: dns.TypeA}); out.fault == nil {
				t.Errorf("%d queries were enough", left)
			}
			expect(t, r, "www.signed.example A do", "NOERROR ad 192.0.2.1")
		})
	}
}

func TestFloodAtADeadZoneStarvesNoOther(t *testing.T) {
	const (
		size    = 4 << 20
		seconds = 6
		flood   = 5000 // queries a second
		honest  = 200
	)
	for name, target := range map[string]string{"one zone": "%d.dead.example A", "many zones of one domain": "%d.many.example A"} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				w.delegate(w.tld, newZone("dead.example.", false), "198.18.1.1", "198.18.1.2")
				w.delegate(w.tld, newZone("many.example.", false), "198.18.1.3")
				w.serve("198.18.1.1", dead)
				w.serve("198.18.1.2", dead)
				w.serve("198.18.1.3", referring(func(string) []string { return []string{"trap.plain.example."} }))
				w.serve(plainAddr, delayed(w.plain.add("* A 192.0.2.9", "trap A 198.18.1.1").answer, 30*time.Millisecond))
				r := w.start(Config{CacheSize: size})

				var clients sync.WaitGroup
				var answered atomic.Int32
				var most Usage
				for i := range seconds * flood {
					clients.Go(func() { r.Resolve(t.Context(), question(fmt.Sprintf(target, i))) })
					if i%(flood/honest) == 0 {
						clients.Go(func() {
							if brief(r.Resolve(t.Context(), question(fmt.Sprint(i, ".plain.example A")))) == "NOERROR 192.0.2.9" {
								answered.Add(1)
							}
						})
						time.Sleep(time.Second / honest)
						usage := r.Usage()
						most.Bytes, most.Resolutions = max(most.Bytes, usage.Bytes), max(most.Resolutions, usage.Resolutions)
					}
				}
				clients.Wait()
				t.Logf("answered %d of %d; at most %d bytes and %d resolutions", answered.Load(), seconds*honest, most.Bytes, most.Resolutions)
				if answered.Load() < seconds*honest*999/1000 || most.Bytes > size || w.counted("limit zone") == 0 {
					t.Errorf("counted %v", w.events)
				}
				time.Sleep(maxTime)
				if left := r.Usage().Resolutions; left > 0 || runtime.NumGoroutine() > 100 {
					t.Errorf("%d resolutions and %d goroutines are left", left, runtime.NumGoroutine())
				}
			})
		})
	}
}

// Each of the flood's zones is a registered domain, and gets too few queries to fill its share.
func TestFloodOverManySilentZonesStarvesNoOther(t *testing.T) {
	const (
		flood  = 4000 // queries a second
		honest = 100
	)
	for name, c := range map[string]struct{ zones, seconds int }{"met before": {2000, 5}, "each one new": {1 << 30, 2}} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				w.delegate(w.root, newZone("com.", false), "198.18.1.1")
				w.serve("198.18.1.1", delayed(func(query *dns.Msg, _ bool) *dns.Msg {
					reply, name := new(dns.Msg).SetReply(query), query.Question[0].Name
					addr := net.IPv4(198, 18, 1, 2)
					if strings.HasPrefix(name, "good") {
						addr = net.IPv4(198, 18, 1, 3)
					}
					reply.Ns = []dns.RR{&dns.NS{Hdr: dns.RR_Header{Name: name, Rrtype: dns.TypeNS, Class: dns.ClassINET, Ttl: 300}, Ns: name}}
					reply.Extra = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 300}, A: addr}}
					return reply
				}, 40*time.Millisecond))
				w.serve("198.18.1.2", dead)
				w.serve("198.18.1.3", delayed(func(query *dns.Msg, _ bool) *dns.Msg {
					reply := new(dns.Msg).SetReply(query)
					reply.Authoritative, reply.Answer = true, []dns.RR{record(query.Question[0].Name, "@ A 192.0.2.9")}
					return reply
				}, 300*time.Millisecond))
				r := w.start(Config{NoValidation: true})
				expect(t, r, "www.good.com A", "NOERROR 192.0.2.9")

				var clients sync.WaitGroup
				var answered atomic.Int32
				for i := range c.seconds * flood {
					clients.Go(func() { r.Resolve(t.Context(), question(fmt.Sprintf("%d.dead%d.com A", i, i%c.zones))) })
					if i%(flood/honest) == 0 {
						clients.Go(func() {
							if brief(r.Resolve(t.Context(), question(fmt.Sprint("www.good", i, ".com A")))) == "NOERROR 192.0.2.9" {
								answered.Add(1)
							}
						})
						time.Sleep(time.Second / honest)
					}
				}
				clients.Wait()
				if asked := c.seconds * honest; int(answered.Load()) < asked || w.counted("limit total") == 0 {
					t.Errorf("answered %d of %d; counted %v", answered.Load(), asked, w.events)
				}
			})
		})
	}
}

func TestLargeRepliesShareABudget(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		const records, names = 2000, 30
		w.delegate(w.tld, newZone("large.example.", false), "198.18.1.1")
		w.serve("198.18.1.1", func(query *dns.Msg, _ bool) *dns.Msg {
			reply := new(dns.Msg).SetReply(query)
			header := dns.RR_Header{Name: query.Question[0].Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 300}
			for i := range records {
				reply.Answer = append(reply.Answer, &dns.A{Hdr: header, A: net.IPv4(198, 19, byte(i>>8), byte(i))})
			}
			return reply
		})
		r, whole := w.start(Config{}), 0
		ask := func(n int) int {
			return len(r.Resolve(t.Context(), question(fmt.Sprint(n, ".large.example A"))).Answer) / records
		}
		for i := range names {
			whole += ask(i)
		}
		expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
		if size := r.Usage().Bytes; whole == 0 || whole == names || w.counted("limit total") != names-whole || size > int64(whole*records*20+20_000) {
			t.Errorf("%d of %d were taken, and take %d bytes; counted %v", whole, names, size, w.events)
		}
		time.Sleep(time.Second)
		if ask(names-1) != 1 {
			t.Error("a refusal was remembered")
		}
	})
}

// fuzzedZone is the same in every process, so that the seeds' signatures hold.
func fuzzedZone() *zone {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	z := newZone("fuzzed.example.", true).add("www A 192.0.2.1", "* A 192.0.2.9", "alias CNAME www", "sub NS www")
	z.keys[0].private, z.keys[0].PublicKey = private, base64.StdEncoding.EncodeToString(private.Public().(ed25519.PublicKey))
	z.now = func() time.Time { return time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC) } // synctest's
	return z
}

// FuzzReplies lets a signed zone's server, or a forwarder, say anything, once. The client
// must get the truth or nothing.
func FuzzReplies(f *testing.F) {
	for _, text := range []string{"www A", "www MX", "wwww A", "x.www A", "alias A", "sub A"} {
		wire, err := fuzzedZone().answer(question(strings.Replace(text, " ", ".fuzzed.example. ", 1)), false).Pack()
		if err != nil {
			f.Fatal(err)
		}
		f.Add(wire, false)
		f.Add(wire, true)
	}
	f.Fuzz(func(t *testing.T, wire []byte, forwarded bool) {
		forged := new(dns.Msg)
		if dnsclient.Unpack(forged, wire) != nil {
			return
		}
		forged.Question = question("www.fuzzed.example A").Question
		if _, err := forged.Pack(); err != nil {
			return
		}
		inWorld(t, func(t *testing.T, w *world) {
			var said atomic.Bool
			z := w.delegate(w.tld, fuzzedZone(), "198.18.1.1")
			r, liar, honest := w.start(Config{}), "198.18.1.1", server(z.answer)
			if forwarded {
				liar = forwarderAddr
				r, honest = w.forwarding(liar)
			}
			w.serve(liar, func(query *dns.Msg, tcp bool) *dns.Msg {
				if said.Swap(true) {
					return honest(query, tcp)
				}
				return forged
			})
			got := brief(r.Resolve(t.Context(), question("www.fuzzed.example A do")))
			if got != "NOERROR ad 192.0.2.1" && !strings.HasPrefix(got, "SERVFAIL") || w.warned("fault in this program") > 0 {
				t.Errorf("got %s and warned %q", got, w.warnings)
			}
		})
	})
}
