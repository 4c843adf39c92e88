package recursor

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func forge(reply *dns.Msg) {
	for _, rr := range reply.Answer {
		if a, ok := rr.(*dns.A); ok {
			a.A = []byte{203, 0, 113, 66}
		}
	}
}

func without(rrtypes ...uint16) func(*dns.Msg) {
	drop := func(rr dns.RR) bool { return slices.Contains(rrtypes, rr.Header().Rrtype) }
	return func(reply *dns.Msg) {
		reply.Answer, reply.Ns = slices.DeleteFunc(reply.Answer, drop), slices.DeleteFunc(reply.Ns, drop)
	}
}

func TestFlags(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.signed.add("out CNAME www.plain.example.")
		r := w.start(Config{})
		for _, c := range []struct {
			text, want string
			records    int
		}{
			{"www.signed.example A", "NOERROR 192.0.2.1", 1},
			{"www.signed.example A ad", "NOERROR ad 192.0.2.1", 1},
			{"www.signed.example A do", "NOERROR ad 192.0.2.1", 2},
			{"www.signed.example A do cd", "NOERROR 192.0.2.1", 2},
			{"www.signed.example MX ad", "NOERROR ad", 1},
			{"www.signed.example MX do", "NOERROR ad", 4},
			{"www.plain.example A do", "NOERROR 192.0.2.2", 1},
			{"out.signed.example A do", "NOERROR www.plain.example. 192.0.2.2", 3},
			{"plain.example DS do", "NOERROR ad", 4},
		} {
			if reply := expect(t, r, c.text, c.want); len(reply.Answer)+len(reply.Ns) != c.records {
				t.Errorf("%s: want %d records in\n%v", c.text, c.records, reply)
			}
		}
	})
}

func TestBogusAnswerNamesItsCause(t *testing.T) {
	edit := func(f func(*dns.Msg)) func(*world) {
		return func(w *world) { w.serve(signedAddr, edited(w.signed.answer, f)) }
	}
	for name, c := range map[string]struct {
		spoil      func(*world)
		text, want string
	}{
		"forged":       {edit(forge), "www", "SERVFAIL ede=6"},
		"expired":      {func(w *world) { w.signed.signFor = -time.Minute }, "www", "SERVFAIL ede=7"},
		"other key":    {func(w *world) { w.signed.keys[0] = newKey("signed.example.") }, "www", "SERVFAIL ede=9"},
		"no keys":      {edit(without(dns.TypeDNSKEY)), "www", "SERVFAIL ede=9"},
		"no signature": {edit(without(dns.TypeRRSIG)), "www", "SERVFAIL ede=10"},
		"no proof":     {edit(without(dns.TypeNSEC)), "none", "SERVFAIL ede=12"},
		"bare wildcard": {func(w *world) {
			w.signed.add("* A 192.0.2.9")
			edit(without(dns.TypeNSEC))(w)
		}, "any", "SERVFAIL ede=12"},
		"no DS and no proof": {func(w *world) {
			w.serve(tldAddr, edited(w.tld.answer, without(dns.TypeDS)))
			edit(without(dns.TypeRRSIG))(w)
		}, "www", "SERVFAIL ede=10"},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				c.spoil(w)
				r, text := w.start(Config{}), c.text+".signed.example A"
				expect(t, r, text, c.want)
				if reply := r.Resolve(t.Context(), question(text+" cd do")); reply.Rcode == dns.RcodeServerFailure || reply.AuthenticatedData {
					t.Errorf("with CD, got %s", brief(reply))
				}
				w.drain()
				expect(t, r, text, c.want)
				if w.drain() != nil {
					t.Error("the failure was not cached")
				}
				lenient := w.start(Config{Insecure: []string{"Signed.example"}})
				if reply := lenient.Resolve(t.Context(), question(text+" do")); reply.Rcode == dns.RcodeServerFailure || reply.AuthenticatedData {
					t.Errorf("with a negative anchor, got %s", brief(reply))
				}
			})
		})
	}
}

func TestOneBadServerDoesNotSpoilAZone(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		z := w.delegate(w.tld, newZone("two.example.", true), "198.18.1.1", "198.18.1.2").add("www A 192.0.2.9")
		w.serve("198.18.1.1", edited(z.answer, without(dns.TypeRRSIG)))
		for range 20 {
			expect(t, w.start(Config{}), "www.two.example A do", "NOERROR ad 192.0.2.9")
		}
	})
}

func TestAnchorBelowANegativeOne(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		r := w.start(Config{Insecure: []string{"example"}, Anchors: []dns.RR{w.root.keys[0].DNSKEY, w.signed.keys[0].DNSKEY}})
		expect(t, r, "none.example A do", "NXDOMAIN")
		expect(t, r, "www.signed.example A do", "NOERROR ad 192.0.2.1")
	})
}

func TestNegativeAnchorForANameThatTheRootDenies(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		expect(t, w.start(Config{Insecure: []string{"nowhere"}}), "a.nowhere A do", "NXDOMAIN")
	})
}

func TestUnsignedParentCannotAnswerBelowAnAnchor(t *testing.T) {
	const junk = " 15 3 60 20400101000000 19990101000000 1 %s AA=="
	for name, forge := range map[string]func(reply *dns.Msg){
		"by a DNAME": func(reply *dns.Msg) {
			reply.Answer = []dns.RR{record(".", "example. DNAME localhost.")}
		},
		"by denying a DS": func(reply *dns.Msg) {
			if reply.Question[0].Qtype == dns.TypeDS {
				reply.Rcode = dns.RcodeNameError
				reply.Ns = []dns.RR{record("example.", "@ SOA ns. admin. 1 1 1 1 60"), record("example.", "@ RRSIG SOA"+fmt.Sprintf(junk, "@"))}
				return
			}
			owner := reply.Question[0].Name
			reply.Answer = []dns.RR{record(owner, "@ A 203.0.113.66"), record(owner, "@ RRSIG A"+fmt.Sprintf(junk, "@"))}
		},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				w.serve(tldAddr, func(query *dns.Msg, _ bool) *dns.Msg {
					reply := new(dns.Msg).SetReply(query)
					reply.Authoritative = true
					forge(reply)
					return reply
				})
				r := w.start(Config{Anchors: []dns.RR{w.signed.keys[0].DNSKEY}})
				if reply := r.Resolve(t.Context(), question("www.signed.example A")); reply.Rcode != dns.RcodeServerFailure {
					t.Errorf("got %s", brief(reply))
				}
			})
		})
	}
}

func TestWrongClockIsReported(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		r := w.start(Config{ValidationTime: time.Now().AddDate(-1, 0, 0)})
		expect(t, r, "www.plain.example A", "SERVFAIL ede=8")
		if !strings.Contains(r.Problem(), "clock") || w.warned("clock") != 1 {
			t.Errorf("warned %q; the problem is %q", w.warnings, r.Problem())
		}
	})
}

func TestProofsAnswerForOtherNames(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.signed.add("*.wild A 192.0.2.9", "real.wild A 192.0.2.10")
		r := w.start(Config{})
		for _, c := range []struct {
			text, want string
			asks       bool
		}{
			{"a.signed.example A do", "NXDOMAIN ad", true},
			{"b.c.signed.example TXT do", "NXDOMAIN ad", false},
			{"b.signed.example A do cd", "NXDOMAIN", true},
			{"signed.example MX do", "NOERROR ad", false},
			{"www.signed.example A do", "NOERROR ad 192.0.2.1", true},
			{"a.wild.signed.example A do", "NOERROR ad 192.0.2.9", true},
			{"b.wild.signed.example A do", "NOERROR ad 192.0.2.9", false},
			{"c.wild.signed.example MX do", "NOERROR ad", false},
			{"real.wild.signed.example A do", "NOERROR ad 192.0.2.10", true},
			{"q.example A do", "NXDOMAIN ad", true}, // its gap starts at the unsigned delegation
			{"www.plain.example A do", "NOERROR 192.0.2.2", true},
		} {
			w.drain()
			reply := expect(t, r, c.text, c.want)
			if sent := w.drain(); (sent != nil) != c.asks {
				t.Errorf("%s sent %q", c.text, sent)
			}
			if !c.asks && count(strings.Split(reply.String(), "\n"), "\tNSEC\t") == 0 {
				t.Errorf("%s carries no proof:\n%v", c.text, reply)
			}
		}
		w.signed.add("b A 192.0.2.11")
		time.Sleep(time.Minute)
		expect(t, r, "b.signed.example A do", "NOERROR ad 192.0.2.11")
	})
}

func TestSentinel(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.signed.add("* A 192.0.2.9")
		r, tag := w.start(Config{}), w.root.keys[0].KeyTag()
		ask := func(claim string, tag uint16) string {
			return fmt.Sprintf("root-key-sentinel-%s-ta-%05d.signed.example A", claim, tag)
		}
		expect(t, r, ask("is", tag), "NOERROR 192.0.2.9")
		expect(t, r, ask("not", tag), "SERVFAIL ede=0")
		expect(t, r, ask("is", tag+1), "SERVFAIL ede=0")
		expect(t, r, ask("not", tag+1), "NOERROR 192.0.2.9")
		expect(t, r, ask("not", tag)+" cd", "NOERROR 192.0.2.9")
	})
}

const day = 24 * time.Hour

func revoke(k *key) *key {
	revoked := &key{dns.Copy(k.DNSKEY).(*dns.DNSKEY), k.private}
	revoked.Flags |= dns.REVOKE
	return revoked
}

func TestRootKeyRollover(t *testing.T) {
	const secure, bogus = "NOERROR ad 192.0.2.1", "SERVFAIL ede=9"
	old, next := newKey("."), newKey(".")
	type phase struct {
		keys []*key
		days time.Duration
	}
	for name, c := range map[string]struct {
		phases []phase
		last   *key
		want   string
	}{
		"new key after the hold-down": {[]phase{{[]*key{old, next}, 31}, {[]*key{revoke(old), next}, 1}}, next, secure},
		"new key too soon":            {[]phase{{[]*key{old, next}, 29}}, next, bogus},
		"new key that came and went":  {[]phase{{[]*key{old, next}, 20}, {[]*key{old}, 1}, {[]*key{old, next}, 20}}, next, bogus},
		"new key never vouched for":   {[]phase{{[]*key{next}, 31}}, next, bogus},
		"missing key":                 {[]phase{{[]*key{old, next}, 31}, {[]*key{next}, 2}}, old, secure},
		"revoked key":                 {[]phase{{[]*key{old, next}, 31}, {[]*key{revoke(old), next}, 1}}, old, bogus},
		"revoked by another key":      {[]phase{{[]*key{old, next}, 31}, {[]*key{{revoke(old).DNSKEY, next.private}, next}, 1}}, old, secure},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				cfg := Config{Anchors: []dns.RR{old.ToDS(dns.SHA256)}, StateDir: filepath.Join(t.TempDir(), "state")}
				w.root.keys = []*key{old}
				r := w.start(cfg)
				expect(t, r, "www.signed.example A do", secure)
				for _, p := range c.phases {
					w.root.change(func() { w.root.keys = p.keys })
					time.Sleep(p.days*day + time.Minute) // with no client asking
				}
				r.Close()
				w.root.change(func() { w.root.keys = []*key{c.last} })
				expect(t, w.start(cfg), "www.signed.example A do", c.want)
			})
		})
	}
}

func TestBadStateDirectoryDoesNotStopValidation(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		dir := t.TempDir()
		w.root.keys = append(w.root.keys, newKey("."))
		expect(t, w.start(Config{StateDir: dir}), "www.signed.example A do", "NOERROR ad 192.0.2.1")
		files, _ := filepath.Glob(filepath.Join(dir, "*"))
		if len(files) != 1 {
			t.Fatalf("the state is %q", files)
		}
		if err := os.WriteFile(files[0], []byte(`[{"zone": "."`), 0o600); err != nil {
			t.Fatal(err)
		}
		for _, dir := range []string{dir, filepath.Join(files[0], "below-a-file")} {
			expect(t, w.start(Config{StateDir: dir}), "www.signed.example A do", "NOERROR ad 192.0.2.1")
		}
		if w.warned("cannot be read") != 2 || w.warned("cannot be saved") != 1 {
			t.Errorf("warned %q", w.warnings)
		}
	})
}

func TestAwkwardDataKeepsItsSignature(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		r := w.start(Config{})
		for rrtype, data := range map[uint16]string{
			dns.TypeCAA:   "00056973737565615c62",                           // 0 issue a\b
			dns.TypeHTTPS: "0001000006001000000000000000000000ffffc0000201", // ipv6hint=::ffff:192.0.2.1
		} {
			rr := &dns.RFC3597{Hdr: dns.RR_Header{Name: "www.signed.example.", Rrtype: rrtype, Class: dns.ClassINET, Ttl: 60}, Rdata: data}
			w.signed.change(func() { w.signed.records = append(w.signed.records, rr) })
			reply := r.Resolve(t.Context(), question("www.signed.example "+dns.Type(rrtype).String()+" ad"))
			if !reply.AuthenticatedData || len(reply.Answer) != 1 || !dns.IsDuplicate(reply.Answer[0], rr) {
				t.Errorf("got %v", reply)
			}
		}
	})
}
