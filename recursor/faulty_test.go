package recursor

import (
	"encoding/base32"
	"encoding/hex"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/internal/names"
)

// denying is a zone's server that denies every missing type with one record of its own making.
func denying(z *zone, proof func(name string) dns.RR) server {
	return edited(z.answer, func(reply *dns.Msg) {
		if name := reply.Question[0].Name; reply.Rcode == dns.RcodeSuccess && reply.Answer == nil {
			reply.Ns = append(z.sign(z.find(z.name, dns.TypeSOA)), z.sign([]dns.RR{proof(name)})...)
		}
	})
}

// hashedAlone is an NSEC3 record whose gap holds no other name.
func hashedAlone(name, types string) dns.RR {
	hash := dns.HashName(name, dns.SHA1, 0, "")
	digest, _ := base32.HexEncoding.DecodeString(hash)
	n := new(big.Int).SetBytes(digest)
	next := base32.HexEncoding.EncodeToString(n.Add(n, big.NewInt(1)).FillBytes(digest))
	return record(names.Parent(name), strings.ToLower(hash)+" NSEC3 1 0 0 - "+next+" "+types)
}

func TestListOfTypesThatLiesErasesNothing(t *testing.T) {
	for kind, proof := range map[string]func(name string) dns.RR{
		"NSEC of one name":  func(name string) dns.RR { return record(name, `@ NSEC \000 RRSIG NSEC`) },
		"NSEC3 of one name": func(name string) dns.RR { return hashedAlone(name, "TXT RRSIG") },
		"A without AAAA":    func(name string) dns.RR { return hashedAlone(name, "A RRSIG") },
		"ordinary gap":      func(name string) dns.RR { return record(name, "@ NSEC signed.example. MX RRSIG NSEC") },
	} {
		t.Run(kind, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				w.serve(signedAddr, denying(w.signed.add("www AAAA 2001:db8::1", "www MX 0 ."), proof))
				r := w.start(Config{})
				expect(t, r, "www.signed.example HTTPS ad", "NOERROR ad")
				expect(t, r, "www.signed.example A ad", "NOERROR ad 192.0.2.1")
				expect(t, r, "www.signed.example AAAA ad", "NOERROR ad 2001:db8::1")
				expect(t, r, "www.signed.example MX ad", "NOERROR ad 0 .")
			})
		})
	}
}

func TestGapDoesNotEraseANameInUse(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		r := w.start(Config{})
		w.signed.add("app 5 A 192.0.2.9")
		expect(t, r, "app.signed.example A", "NOERROR 192.0.2.9")
		w.signed.remove("app.signed.example.") // from its chain, as if another server made it up
		expect(t, r, "aaa.signed.example A", "NXDOMAIN")
		w.signed.add("app 5 A 192.0.2.9")
		time.Sleep(10 * time.Second)
		expect(t, r, "app.signed.example A", "NOERROR 192.0.2.9")
	})
}

func TestOptionsForDenialsAndDatagrams(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.serve(signedAddr, func(query *dns.Msg, tcp bool) *dns.Msg {
			if size := query.IsEdns0().UDPSize(); size != 512 {
				t.Errorf("it offers %d bytes", size)
			}
			return w.signed.answer(query, tcp)
		})
		r := w.start(Config{NoAggressiveNSEC: true, MinTTL: time.Minute, MaxNegativeTTL: 5 * time.Second, UDPSize: 512})
		if reply := expect(t, r, "a.signed.example A", "NXDOMAIN"); reply.Ns[0].Header().Ttl != 5 {
			t.Errorf("got %v", reply.Ns)
		}
		w.signed.add("a A 192.0.2.8", "b A 192.0.2.9")
		expect(t, r, "b.signed.example A", "NOERROR 192.0.2.9")
		expect(t, r, "a.signed.example A", "NXDOMAIN")
		time.Sleep(5 * time.Second)
		expect(t, r, "a.signed.example A", "NOERROR 192.0.2.8")

		r = w.start(Config{MaxNegativeTTL: -1})
		expect(t, r, "a.plain.example A", "NXDOMAIN")
		w.plain.add("a A 192.0.2.8")
		expect(t, r, "a.plain.example A", "NOERROR 192.0.2.8")
	})
}

func TestUntidyBitmapsValidateAndArePassedOn(t *testing.T) {
	for _, bitmap := range []string{"000440000000", "0001400100"} { // A, then zeros or an empty block
		for _, tidy := range []dns.RR{record("www.signed.example.", "@ NSEC signed.example."), hashedAlone("www.signed.example.", "")} {
			inWorld(t, func(t *testing.T, w *world) {
				untidy := new(dns.RFC3597)
				if err := untidy.ToRFC3597(tidy); err != nil {
					t.Fatal(err)
				}
				untidy.Rdata += bitmap
				w.serve(signedAddr, denying(w.signed, func(string) dns.RR { return untidy }))
				r := w.start(Config{})
				wire, _ := expect(t, r, "www.signed.example MX do", "NOERROR ad").Pack()
				if !strings.Contains(hex.EncodeToString(wire), untidy.Rdata) {
					t.Errorf("a client cannot validate %x", wire)
				}
				w.signed.remove("www.signed.example.").add("www TXT other")
				expect(t, r, "www.signed.example A", "SERVFAIL ede=6")
			})
		}
	}
}

func TestServerThatDropsSomeQueriesIsAskedOthers(t *testing.T) {
	for kind, drops := range map[string]func(dns.Question) bool{
		"types": func(q dns.Question) bool { return q.Qtype != dns.TypeA },
		"names": func(q dns.Question) bool { return strings.HasPrefix(q.Name, "none") },
	} {
		t.Run(kind, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				w.plain.add("* A 192.0.2.9")
				w.serve(plainAddr, delayed(func(query *dns.Msg, tcp bool) *dns.Msg {
					if drops(query.Question[0]) {
						return nil
					}
					return w.plain.answer(query, tcp)
				}, 30*time.Millisecond))
				r := w.start(Config{})
				for _, qtype := range []string{"HTTPS", "AAAA", "A"} {
					r.Resolve(t.Context(), question("none.plain.example "+qtype))
				}
				var page sync.WaitGroup
				for i := range map[string]int{"types": 200, "names": 20}[kind] {
					name := fmt.Sprint(i, ".plain.example ")
					page.Go(func() { r.Resolve(t.Context(), question(name+"HTTPS")) })
					page.Go(func() { r.Resolve(t.Context(), question(name+"AAAA")) })
					page.Go(func() { expect(t, r, name+"A", "NOERROR 192.0.2.9") })
				}
				page.Wait()
			})
		})
	}
}

func TestRouteThatLeadsNowhereIsLeftAndTakenUpAgain(t *testing.T) {
	const six, four = "2001:2::1:", "198.18.2."
	for _, lost := range []string{six, four} {
		inWorld(t, func(t *testing.T, w *world) {
			// Every server has both families, as those of the root and of most domains do.
			w.root.add("ns. AAAA "+six+"ff", "ns0.example. AAAA "+six+"fe")
			w.serve(six+"ff", w.root.answer)
			w.serve(six+"fe", w.tld.answer)
			r, n := w.start(Config{NoValidation: true}), 0
			expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
			visit := func(zones int, broken bool) (tries int) {
				for range zones {
					n++
					z := w.delegate(w.tld, newZone(fmt.Sprint("dual", n, ".example."), false), fmt.Sprint(six, n), fmt.Sprint(four, n))
					if broken {
						w.serve(fmt.Sprint(lost, n), dead)
					}
					expect(t, r, z.name+" A", "NOERROR")
				}
				return count(slices.DeleteFunc(w.drain(), func(line string) bool { return strings.Contains(line, six+"f") }), lost)
			}
			breakAll := func(s map[string]server) {
				for addr, works := range s {
					if strings.Contains(addr, ":") == (lost == six) {
						w.serve(addr, works)
					}
				}
			}
			breakAll(map[string]server{six + "ff": dead, six + "fe": dead, rootAddr: dead, tldAddr: dead})
			visit(40, true)
			began := time.Now()
			if tries := visit(30, true); tries > 0 || time.Since(began) > 0 {
				t.Errorf("%s was tried %d more times, which took %v", lost, tries, time.Since(began))
			}
			time.Sleep(time.Minute)
			began = time.Now()
			if tries := visit(30, true); tries > 1 || time.Since(began) > 0 {
				t.Errorf("a minute later %s was tried %d times, which took %v", lost, tries, time.Since(began))
			}
			breakAll(map[string]server{six + "ff": w.root.answer, six + "fe": w.tld.answer, rootAddr: w.root.answer, tldAddr: w.tld.answer})
			time.Sleep(time.Minute)
			visit(1, false)
			time.Sleep(time.Second)
			if tries := visit(40, false); tries < 3 {
				t.Errorf("once it works, %s is tried %d times", lost, tries)
			}
		})
	}
}

func TestParentIsAskedForGlueThatItLeftOut(t *testing.T) {
	const host = "ns0.plain.example."
	for form, give := range map[string]func(reply *dns.Msg){
		"as glue":            func(*dns.Msg) {},
		"beside a referral":  func(reply *dns.Msg) { reply.Answer, reply.Extra = reply.Extra, nil },
		"as a bare answer":   func(reply *dns.Msg) { reply.Answer, reply.Ns, reply.Extra = reply.Extra, nil, nil },
		"with authority too": func(reply *dns.Msg) { reply.Answer, reply.Extra, reply.Authoritative = reply.Extra, nil, true },
	} {
		t.Run(form, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				w.serve(tldAddr, edited(w.tld.answer, func(reply *dns.Msg) {
					if reply.Question[0].Name == host {
						give(reply)
					} else {
						reply.Extra = nil
					}
				}))
				w.plain.remove(host).add("ns0 A 192.0.2.53")
				r := w.start(Config{})
				expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
				w.drain()
				expect(t, r, host+" A", "NOERROR 192.0.2.53") // clients get no glue
				if sent := w.drain(); len(sent) != 1 {
					t.Errorf("it then asked %q", sent)
				}
			})
		})
	}
}

func TestZoneThatNeedsWholeNamesIsRemembered(t *testing.T) {
	for _, rcode := range []int{dns.RcodeNameError, dns.RcodeRefused, -1} {
		inWorld(t, func(t *testing.T, w *world) {
			w.plain.add("* A 192.0.2.9")
			w.serve(plainAddr, func(query *dns.Msg, tcp bool) *dns.Msg {
				switch {
				case strings.HasPrefix(query.Question[0].Name, "www."):
					return w.plain.answer(query, tcp)
				case rcode < 0:
					return nil
				}
				return new(dns.Msg).SetRcode(query, rcode)
			})
			r := w.start(Config{})
			expect(t, r, "www.a.plain.example A", "NOERROR 192.0.2.9")
			for _, c := range []struct {
				name   string
				after  time.Duration
				probes bool
			}{{"b", time.Second, false}, {"c", time.Minute, false}, {"d", wholeNamesTTL, true}} {
				time.Sleep(c.after)
				w.drain()
				expect(t, r, "www."+c.name+".plain.example A", "NOERROR 192.0.2.9")
				if sent := w.drain(); (count(sent, plainAddr) > 1) != c.probes {
					t.Errorf("rcode %d, after %v: it asked %q", rcode, c.after, sent)
				}
			}
		})
	}
}

func TestTrueDenialDoesNotEndMinimisation(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.delegate(w.plain, newZone("sub.plain.example.", false), "198.18.1.1")
		r := w.start(Config{})
		expect(t, r, "www.none.plain.example A", "NXDOMAIN")
		expect(t, r, "secret.sub.plain.example A", "NXDOMAIN")
		if sent := w.drain(); count(sent, plainAddr+" secret") > 0 {
			t.Errorf("it asked %q", sent)
		}
	})
}

// Each of these is a habit of load balancers that other resolvers' users have reported.
func TestSloppyRepliesAreUnderstood(t *testing.T) {
	empty := func(change func(reply *dns.Msg)) func(*dns.Msg) {
		return func(reply *dns.Msg) {
			if reply.Answer == nil {
				change(reply)
			}
		}
	}
	for habit, edit := range map[string]func(reply *dns.Msg){
		"no authority":               func(reply *dns.Msg) { reply.Authoritative = false },
		"recursion offered":          func(reply *dns.Msg) { reply.Authoritative, reply.RecursionAvailable = false, true },
		"nothing at all for no data": empty(func(reply *dns.Msg) { reply.Authoritative, reply.Ns = false, nil }),
		"the SOA of a parent":        empty(func(reply *dns.Msg) { reply.Ns = []dns.RR{record("example.", "@ SOA a b 1 1 1 1 1")} }),
		"the SOA of a stranger":      empty(func(reply *dns.Msg) { reply.Ns = []dns.RR{record("other.", "@ SOA a b 1 1 1 1 1")} }),
		"its own NS for no data":     empty(func(reply *dns.Msg) { reply.Ns = []dns.RR{record("plain.example.", "@ NS ns0")} }),
		"A for every type":           func(reply *dns.Msg) { reply.Answer = []dns.RR{record(reply.Question[0].Name, "@ A 192.0.2.2")} },
		"servers that do not exist":  func(reply *dns.Msg) { reply.Ns = append(reply.Ns, record("plain.example.", "@ NS gone.invalid.")) },
		"a record twice":             func(reply *dns.Msg) { reply.Answer = append(reply.Answer, reply.Answer...) },
	} {
		t.Run(habit, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				w.serve(plainAddr, edited(w.plain.answer, edit))
				r := w.start(Config{})
				expect(t, r, "www.plain.example AAAA", "NOERROR")
				expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
				expect(t, r, "www.plain.example HTTPS", "NOERROR")
			})
		})
	}
}

func TestNameErrorForOneTypeSparesTheOthers(t *testing.T) { // RFC 4074 section 4.2
	inWorld(t, func(t *testing.T, w *world) {
		w.serve(plainAddr, edited(w.plain.answer, func(reply *dns.Msg) {
			if reply.Answer == nil {
				reply.Rcode = dns.RcodeNameError
			}
		}))
		r := w.start(Config{})
		expect(t, r, "www.plain.example AAAA", "NXDOMAIN")
		expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
	})
}
