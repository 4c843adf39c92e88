package recursor

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/campus"
)

const forwarderAddr, otherForwarder = "10.0.0.53", "10.0.0.54"

// resolver is a recursor as a server.
func resolver(r *Recursor) server {
	return func(query *dns.Msg, _ bool) *dns.Msg { return r.Resolve(context.Background(), query) }
}

// forwarding returns a recursor that forwards all names, and a resolver for it to ask.
func (w *world) forwarding(addrs ...string) (*Recursor, server) {
	// Its own root is out of reach, so it cannot go round the forwarders unseen.
	cfg := Config{Zones: []campus.Zone{routed(campus.Forward, ".", addrs...)}, Hints: []dns.RR{record(".", "ns. A 198.18.9.9")}}
	return w.start(cfg), resolver(w.start(Config{}))
}

func TestForwarderIsValidatedScrubbedAndCached(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.signed.add("pay A 192.0.2.9", "bare A 192.0.2.10", "gone A 192.0.2.11")
		w.plain.add("alias CNAME www.signed.example.", "other A 192.0.2.3")
		r, upstream := w.forwarding(forwarderAddr)
		w.serve(forwarderAddr, edited(upstream, func(reply *dns.Msg) {
			planted := record(".", "other.plain.example. A 203.0.113.6")
			switch q := reply.Question[0]; {
			case q.Qtype != dns.TypeA, q.Name == "other.plain.example.":
			case q.Name == "pay.signed.example.":
				forge(reply)
			case q.Name == "bare.signed.example.":
				without(dns.TypeRRSIG)(reply)
			case q.Name == "gone.signed.example.":
				reply.Rcode, reply.Answer = dns.RcodeNameError, nil
			default:
				reply.Answer, reply.Extra, reply.AuthenticatedData = append(reply.Answer, planted), append(reply.Extra, planted), true
			}
		}))
		for range 2 {
			w.drain()
			expect(t, r, "www.signed.example A ad", "NOERROR ad 192.0.2.1")
			expect(t, r, "www.plain.example A ad", "NOERROR 192.0.2.2")
			expect(t, r, "alias.plain.example A ad", "NOERROR www.signed.example. 192.0.2.1")
			expect(t, r, "other.plain.example A", "NOERROR 192.0.2.3")
			expect(t, r, "none.signed.example A ad", "NXDOMAIN ad")
			expect(t, r, "pay.signed.example A", "SERVFAIL ede=6")
			expect(t, r, "bare.signed.example A", "SERVFAIL ede=10")
			expect(t, r, "gone.signed.example A", "SERVFAIL ede=10")
			expect(t, r, "1.0.0.10.in-addr.arpa PTR", "NXDOMAIN")
		}
		if sent := w.drain(); sent != nil {
			t.Errorf("the second time it asked %q", sent)
		}
	})
}

func TestForwardersStandInForEachOther(t *testing.T) {
	failing := func(rcode int) server {
		return func(query *dns.Msg, _ bool) *dns.Msg { return new(dns.Msg).SetRcode(query, rcode) }
	}
	for name, bad := range map[string]func(server) server{
		"silent":      func(server) server { return dead },
		"unreachable": func(server) server { return nil },
		"refusing":    func(server) server { return failing(dns.RcodeRefused) },
		"failing":     func(server) server { return failing(dns.RcodeServerFailure) },
		"empty":       func(server) server { return failing(dns.RcodeSuccess) },
		"referring": func(s server) server {
			return edited(s, func(reply *dns.Msg) { reply.Answer, reply.Ns = nil, []dns.RR{record(".", "@ NS ns")} })
		},
		"stripping": func(s server) server { return edited(s, without(dns.TypeRRSIG)) },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				w.plain.add("* A 192.0.2.3")
				r, upstream := w.forwarding(forwarderAddr, otherForwarder)
				w.serve(forwarderAddr, bad(upstream))
				w.serve(otherForwarder, delayed(upstream, 120*time.Millisecond))
				expect(t, r, "www.signed.example A ad", "NOERROR ad 192.0.2.1")
				began := time.Now()
				for _, label := range strings.Split("abcdefghij", "") {
					expect(t, r, label+".plain.example A", "NOERROR 192.0.2.3")
				}
				if took := time.Since(began); took > 2*time.Second {
					t.Errorf("ten more names took %v", took)
				}
			})
		})
	}
}

func TestForwardFirst(t *testing.T) {
	for first, want := range map[bool]string{true: "NOERROR 192.0.2.2", false: "SERVFAIL ede=22"} {
		for _, name := range []string{".", "plain.example."} {
			inWorld(t, func(t *testing.T, w *world) {
				z := routed(campus.Forward, name, forwarderAddr)
				z.First = first
				w.serve(forwarderAddr, dead)
				r := w.start(Config{Zones: []campus.Zone{z}})
				began := time.Now()
				expect(t, r, "www.plain.example A", want)
				if took := time.Since(began); took > 5*time.Second {
					t.Errorf("%s took %v", want, took)
				}
				if !first {
					w.keptInside(".")
				}
			})
		}
	}
}

func TestZonesLeftOutOfAWiderForward(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.serve(forwarderAddr, resolver(w.start(Config{})))
		w.inside("campus.example.", insideAddr, false).add("www A 10.0.0.1")
		r := w.start(Config{Zones: []campus.Zone{
			routed(campus.Forward, ".", forwarderAddr), routed(campus.Stub, "campus.example.", insideAddr), routed(campus.Iterate, "signed.example."),
		}})
		expect(t, r, "www.campus.example A", "NOERROR 10.0.0.1")
		expect(t, r, "www.signed.example A ad", "NOERROR ad 192.0.2.1")
		expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
		if sent := w.drain(); count(sent, forwarderAddr+" www.") != 1 || count(sent, "campus") != count(sent, insideAddr) {
			t.Errorf("it asked %q", sent)
		}
	})
}

func TestForwardingLoopIsReportedAndLeftOut(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		r, upstream := w.forwarding(forwarderAddr)
		w.serve(forwarderAddr, resolver(r))
		expect(t, r, "www.plain.example A", "SERVFAIL ede=22")
		if z := r.Zones()[0]; z.State != campus.Failing || !strings.Contains(z.Problem, "loop") || w.warned("There is a forwarding loop") != 1 {
			t.Errorf("got %+v and %q", z, w.warnings)
		}
		began := time.Now()
		expect(t, r, "www.signed.example A", "SERVFAIL ede=22")
		if sent := w.drain(); time.Since(began) > 0 || len(sent) > 20 {
			t.Errorf("it waited %v, and asked %q", time.Since(began), sent)
		}
		w.serve(forwarderAddr, upstream)
		for range 3 {
			time.Sleep(checkLoopEvery)
			r.Zones()
		}
		expect(t, r, "www.signed.example A ad", "NOERROR ad 192.0.2.1")
	})
}

func TestForwarderThatIsKnownByName(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.plain.add("dns 60 A " + forwarderAddr)
		w.serve(forwarderAddr+":853", resolver(w.start(Config{})))
		r := w.start(Config{Zones: []campus.Zone{routed(campus.Forward, ".", "tls://dns.plain.example")}})
		expect(t, r, "www.signed.example A ad", "NOERROR ad 192.0.2.1")
		time.Sleep(time.Hour)
		expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
		if sent := w.drain(); count(sent, forwarderAddr+":853 www.") != 2 {
			t.Errorf("it asked %q", sent)
		}
	})
}
