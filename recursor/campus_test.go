package recursor

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/pipeline"
)

const (
	insideAddr    = "127.0.0.1:5353"
	directoryAddr = "10.0.0.2"
)

func routed(kind campus.Kind, name string, addrs ...string) campus.Zone {
	z := campus.Zone{Name: name, Kind: kind}
	for _, addr := range addrs {
		server, err := dnsclient.ParseServer(addr)
		if err != nil {
			panic(err)
		}
		z.Servers = append(z.Servers, server)
	}
	return z
}

// inside serves a zone that no parent delegates.
func (w *world) inside(name, addr string, signed bool) *zone {
	z := newZone(name, signed)
	w.serve(addr, z.answer)
	return z
}

// recursive is a server that holds a zone, and answers only if asked as a resolver.
func recursive(s server) server {
	return func(query *dns.Msg, tcp bool) *dns.Msg {
		if !query.RecursionDesired {
			return new(dns.Msg).SetRcode(query, dns.RcodeRefused)
		}
		reply := s(query, tcp)
		reply.Authoritative, reply.RecursionAvailable = false, true
		return reply
	}
}

// keptInside fails if a public server has been asked about one of these domains.
func (w *world) keptInside(domains ...string) {
	w.t.Helper()
	for _, line := range w.drain() {
		named := func(domain string) bool { return strings.Contains(line, domain+" ") }
		if strings.HasPrefix(line, "198.18.") && slices.ContainsFunc(domains, named) {
			w.t.Errorf("it asked %s", line)
		}
	}
}

// save writes a zone as its file would be, with signatures and proofs.
func (z *zone) save(t testing.TB, path string) string {
	var text strings.Builder
	z.change(func() {
		done := map[string]bool{}
		write := func(name string, rrtype uint16, set []dns.RR) {
			if id := fmt.Sprint(name, rrtype); !done[id] {
				done[id] = true
				for _, rr := range set {
					fmt.Fprintln(&text, rr)
				}
			}
		}
		write(z.name, dns.TypeDNSKEY, z.sign(z.find(z.name, dns.TypeDNSKEY)))
		for _, rr := range z.records {
			h := rr.Header()
			set, cut := z.find(h.Name, h.Rrtype), z.cutAbove(h.Name)
			if cut == "" || h.Rrtype == dns.TypeDS {
				set = z.sign(set)
			}
			write(h.Name, h.Rrtype, set)
			if cut == "" || cut == h.Name {
				write(h.Name, dns.TypeNSEC, z.nsec(h.Name))
			}
		}
	})
	if err := os.WriteFile(path, []byte(text.String()), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func (z *zone) asFile(t testing.TB) campus.Zone {
	return campus.Zone{Name: z.name, Kind: campus.File, Path: z.save(t, filepath.Join(t.TempDir(), "zone"))}
}

// eachKind runs a test with a zone given as a stub, by a forwarder and in a file.
func eachKind(t *testing.T, test func(t *testing.T, w *world, configure func(*zone) campus.Zone)) {
	for _, kind := range []campus.Kind{campus.Stub, campus.Forward, campus.File} {
		t.Run(string(kind), func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				test(t, w, func(z *zone) campus.Zone {
					switch kind {
					case campus.File:
						return z.asFile(t)
					case campus.Forward:
						w.serve(insideAddr, recursive(z.answer))
					default:
						w.serve(insideAddr, z.answer)
					}
					return routed(kind, z.name, insideAddr)
				})
			})
		})
	}
}

func TestAliasesLeadIntoAndOutOfCampusZones(t *testing.T) {
	eachKind(t, func(t *testing.T, w *world, configure func(*zone) campus.Zone) {
		w.delegate(w.tld, newZone("campus.example.", true), "198.18.0.9").add("portal A 192.0.2.80")
		w.signed.add("sso CNAME portal.campus.example.")
		ours := newZone("campus.example.", false).add(
			"portal A 10.0.0.80", "out CNAME www.signed.example.", "login CNAME dc.ad.campus.example.", "dc.ad A 10.9.9.9")
		directory := newZone("ad.campus.example.", false).add("dc A 10.0.0.2", "_ldap._tcp SRV 0 100 389 dc")
		w.serve(directoryAddr, recursive(directory.answer))
		w.inside("10.in-addr.arpa.", "10.0.0.3", false).add("80.0.0 PTR portal.campus.example.")
		r := w.start(Config{Zones: []campus.Zone{
			configure(ours), routed(campus.Forward, directory.name, directoryAddr), routed(campus.Stub, "10.in-addr.arpa.", "10.0.0.3"),
		}})
		expect(t, r, "sso.signed.example A ad", "NOERROR portal.campus.example. 10.0.0.80")
		expect(t, r, "out.campus.example A ad", "NOERROR www.signed.example. 192.0.2.1")
		expect(t, r, "LOGIN.campus.example A", "NOERROR dc.ad.campus.example. 10.0.0.2")
		expect(t, r, "_ldap._tcp.ad.campus.example SRV", "NOERROR 0 100 389 dc.ad.campus.example.")
		expect(t, r, "80.0.0.10.in-addr.arpa PTR", "NOERROR portal.campus.example.")
		expect(t, r, "1.1.168.192.in-addr.arpa PTR", "NXDOMAIN")
		expect(t, r, "none.campus.example A", "NXDOMAIN")
		expect(t, r, "portal.campus.example AAAA", "NOERROR")
		w.keptInside("campus.example.", "arpa.")

		var lease *pipeline.Lease
		r.Resolve(pipeline.Expect(context.Background(), &lease), question("sso.signed.example A"))
		if lease == nil || w.drain() != nil {
			t.Error("the answer is not cached, or has no lease")
		}
	})
}

func TestCampusZonesResolveWithNoWayOut(t *testing.T) {
	eachKind(t, func(t *testing.T, w *world, configure func(*zone) campus.Zone) {
		r := w.start(Config{Zones: []campus.Zone{configure(newZone("signed.example.", false).add("www A 10.0.0.1"))}})
		w.serve(rootAddr, dead)
		began := time.Now()
		expect(t, r, "www.signed.example A ad", "NOERROR 10.0.0.1")
		if took := time.Since(began); took > 0 {
			t.Errorf("it waited %v", took)
		}
	})
}

func TestDelegationsBelowACampusZone(t *testing.T) {
	for _, kind := range []campus.Kind{campus.Stub, campus.File} {
		inWorld(t, func(t *testing.T, w *world) {
			ours := w.inside("campus.example.", insideAddr, false).add("@ NS ns0.plain.example.", "lab NS dns", "dns A 10.0.0.5")
			w.delegate(ours, newZone("cs.campus.example.", false), "127.0.0.9").add("www A 10.1.0.1")
			w.inside("lab.campus.example.", "10.0.0.5", false).add("www A 10.2.0.1")
			z := routed(kind, ours.name, insideAddr)
			if kind == campus.File {
				z = ours.asFile(t)
			}
			r := w.start(Config{Zones: []campus.Zone{z}})
			expect(t, r, "www.cs.campus.example A", "NOERROR 10.1.0.1")
			expect(t, r, "www.lab.campus.example A", "NOERROR 10.2.0.1")
			expect(t, r, "campus.example NS", "NOERROR ns0.plain.example.")
			if kind == campus.Stub { // the zone's own list of servers is no way round
				w.serve(insideAddr, dead)
				expect(t, r, "new.campus.example A", "SERVFAIL ede=22")
			}
			w.keptInside("campus.example.")
		})
	}
}

func TestPrivateZoneValidatesUnderItsOwnAnchor(t *testing.T) {
	for _, name := range []string{"corp.", "corp.signed.example.", "corp.internal."} {
		eachKind(t, func(t *testing.T, w *world, configure func(*zone) campus.Zone) {
			ours := newZone(name, true).add("www A 10.0.0.1", "pay A 10.0.0.2", "*.wild A 10.0.0.3")
			z := configure(ours)
			if z.Kind == campus.File {
				text, _ := os.ReadFile(z.Path)
				_ = os.WriteFile(z.Path, []byte(strings.Replace(string(text), "10.0.0.2", "10.6.6.6", 1)), 0o600)
			}
			r := w.start(Config{Zones: []campus.Zone{z}, Anchors: []dns.RR{w.root.keys[0].ToDS(dns.SHA256), ours.keys[0].DNSKEY}})
			// These leave the parents' proofs that there is no such zone.
			expect(t, r, "corq A ad", "NXDOMAIN ad")
			expect(t, r, "corq.signed.example A ad", "NXDOMAIN ad")
			expect(t, r, "www."+name+" A ad", "NOERROR ad 10.0.0.1")
			expect(t, r, "x.wild."+name+" A ad", "NOERROR ad 10.0.0.3")
			expect(t, r, "zzz."+name+" A ad", "NXDOMAIN ad")
			w.serve(insideAddr, edited(w.servers[insideAddr], forge))
			expect(t, r, "pay."+name+" A", "SERVFAIL ede=6")
			w.keptInside(name)
		})
	}
}

func TestCampusZoneThatIsSignedForTheWorldValidatesFromTheRoot(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.serve(insideAddr, w.signed.add("pay A 192.0.2.9").answer)
		r := w.start(Config{Zones: []campus.Zone{routed(campus.Stub, w.signed.name, insideAddr)}})
		expect(t, r, "www.signed.example A ad", "NOERROR ad 192.0.2.1")
		time.Sleep(48 * time.Hour)
		w.serve(insideAddr, edited(w.signed.answer, without(dns.TypeRRSIG, dns.TypeDNSKEY)))
		expect(t, r, "pay.signed.example A", "SERVFAIL ede=9")
	})
}

func TestProofsFromOutsideDenyNothingInside(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		ours := w.inside(w.signed.name, insideAddr, false).add("wwx A 10.0.0.1")
		ours.keys = w.signed.keys
		r := w.start(Config{Zones: []campus.Zone{routed(campus.Stub, ours.name, insideAddr), routed(campus.Iterate, "www.signed.example.")}})
		expect(t, r, "www.signed.example A ad", "NOERROR ad 192.0.2.1")
		expect(t, r, "x.www.signed.example A ad", "NXDOMAIN ad")
		expect(t, r, "wwx.signed.example A ad", "NOERROR ad 10.0.0.1")
	})
}

func TestStubZoneThatIsDownIsReported(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		ours := newZone("campus.example.", false).add("www A 10.0.0.1")
		w.serve(insideAddr, dead)
		r := w.start(Config{Zones: []campus.Zone{routed(campus.Stub, ours.name, insideAddr)}})
		expect(t, r, "www.campus.example A", "SERVFAIL ede=22")
		time.Sleep(10 * time.Second)
		if z := r.Zones()[0]; z.State != campus.Failing || w.warned(insideAddr) != 1 || r.Problem() != "" {
			t.Errorf("got %+v and %q", z, w.warnings)
		}
		w.serve(insideAddr, ours.answer)
		time.Sleep(10 * time.Second)
		r.Zones()
		time.Sleep(time.Second)
		if z := r.Zones()[0]; z.State != campus.OK {
			t.Errorf("with no client asking, it stays %+v", z)
		}
		expect(t, r, "www.campus.example A ad", "NOERROR 10.0.0.1")
		w.keptInside("campus.example.")
	})
}

func TestChangeOfAZoneFileEndsItsAnswers(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		ours := newZone("lab.", false).add("www A 10.0.0.1")
		z := ours.asFile(t)
		r := w.start(Config{Zones: []campus.Zone{z}})
		expect(t, r, "www.lab A", "NOERROR 10.0.0.1")
		expect(t, r, "new.lab A", "NXDOMAIN")
		var lease *pipeline.Lease
		r.Resolve(pipeline.Expect(context.Background(), &lease), question("www.lab A"))
		if lease == nil || !lease.Holds(time.Now()) {
			t.Fatal("there is no lease")
		}
		ours.remove("www.lab.").add("www A 10.0.0.2", "new A 10.0.0.3").save(t, z.Path)
		time.Sleep(2 * time.Second)
		if lease.Holds(time.Now()) {
			t.Error("the lease of the old answer holds")
		}
		expect(t, r, "www.lab A", "NOERROR 10.0.0.2")
		expect(t, r, "new.lab A", "NOERROR 10.0.0.3")
	})
}

func TestLocalRoot(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		r := w.start(Config{Zones: []campus.Zone{w.root.asFile(t)}})
		expect(t, r, "www.signed.example A ad", "NOERROR ad 192.0.2.1")
		expect(t, r, "none A ad", "NXDOMAIN ad")
		expect(t, r, "www.other A ad", "NXDOMAIN ad")
		expect(t, r, "www.plain.example A ad", "NOERROR 192.0.2.2")
		if sent := w.drain(); count(sent, rootAddr) > 0 {
			t.Errorf("it asked %q", sent)
		}
	})
}

func TestLocalRootThatIsOutOfDateGivesWayToTheRootServers(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.root.signFor = -time.Hour
		old := w.root.asFile(t)
		w.root.signFor = 24 * time.Hour
		r := w.start(Config{Zones: []campus.Zone{old}})
		expect(t, r, "www.signed.example A ad", "NOERROR ad 192.0.2.1")
		expect(t, r, "none A ad", "NXDOMAIN ad")
	})
}
