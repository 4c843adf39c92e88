package program

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/testenv"
)

// zoneText begins a zone.
const zoneText = "$TTL 300\n@ SOA ns admin 1 3600 600 86400 300\n@ NS ns\nns A 127.0.0.1\n"

// insideZones are those of the campus's primary.
var insideZones = map[string]string{
	"campus.example.": zoneText + `portal A 10.0.0.80
		out CNAME www.public.example.
		login CNAME dc.ad.campus.example.
		gone CNAME none.lab.example.
		*.wild A 10.0.0.81
		a.b.deep TXT "deep"
		moved DNAME lab.example.
		cs NS ns.cs
		ns.cs A 127.0.0.3`,
	"ad.campus.example.": zoneText + "dc A 10.0.1.21\n_ldap._tcp SRV 0 100 389 dc\nback CNAME portal.campus.example.",
	"10.in-addr.arpa.":   zoneText + "80.0.0 PTR portal.campus.example.",
	"lab.example.":       zoneText + "www A 10.0.2.1\n*.wild CNAME portal.campus.example.\na.b.deep TXT deep\nout CNAME www.public.example.",
}

// outside is the root, and with it the public side of every name.
const outside = `$TTL 300
. SOA ns admin 1 3600 600 86400 300
. NS ns
ns A 127.0.0.2
www.public.example A 192.0.2.1
sso.public.example CNAME portal.campus.example.
portal.campus.example A 192.0.2.80
`

func unindented(text string) string { return strings.ReplaceAll(text, "\n\t\t", "\n") + "\n" }

func lookUp(addr, question string) string {
	name, qtype, _ := strings.Cut(question, " ")
	reply, _, err := (&dns.Client{Timeout: time.Minute}).Exchange(new(dns.Msg).SetQuestion(name+".", dns.StringToType[qtype]), addr)
	if err != nil {
		return err.Error()
	}
	var records []string
	for _, rr := range reply.Answer {
		records = append(records, strings.TrimPrefix(rr.String(), rr.Header().String()))
	}
	slices.Sort(records)
	return strings.TrimSpace(dns.RcodeToString[reply.Rcode] + " " + strings.Join(records, " "))
}

func startPeer(t *testing.T, addr, program string, args ...string) {
	start(t, testenv.Need(t, program), args...)
	testenv.Eventually(t, program, func() bool { return lookUp(addr, "www.lab.example A") == "NOERROR 10.0.2.1" })
}

// campusBesidePeers gives one campus to this program, to Unbound and to BIND.
func campusBesidePeers(t *testing.T, program string) {
	zones := map[string]string{}
	for name, text := range insideZones {
		zones[name] = unindented(text)
	}
	primary := testenv.BIND(t, testenv.Primary{Port: 5300, Zones: zones, Notify: 53})
	dir := t.TempDir()
	file := func(name, text string) string { return write(t, filepath.Join(dir, name), text) }
	// The root refers nobody, and must not volunteer what an alias leads to.
	authorities := start(t, program, "serve", "-c", file("authorities", fmt.Sprintf(
		".:53 {\nbind 127.0.0.2\ntemplate IN ANY sso.public.example {\nanswer \"{{.Name}} 300 CNAME portal.campus.example.\"\n}\nfile %s\n}\n"+
			"cs.campus.example:53 {\nbind 127.0.0.3\nfile %s\n}\n",
		file("root", outside), file("cs", zoneText+"www A 10.0.3.1\n"))))
	authorities.await("is serving")
	hints := file("hints", ". 300 NS ns.\nns. 300 A 127.0.0.2\n")
	corefile := file("Corefile", fmt.Sprintf(`.:53 {
		bind 127.0.0.1
		activedns {
			data %s
		}
		recurse {
			hints %s
			trust_anchor off
			stub campus.example %s
			stub 10.0.0.0/8 %[3]s
			forward ad.campus.example %[3]s
			zone lab.example primary %[3]s key %s
		}
		prometheus 127.0.0.1:9153
	}`, dir, hints, primary.Addr, primary.KeyFile))
	ours := start(t, program, "serve", "-c", corefile)
	ours.await("is serving")

	const us, unbound, bind = "127.0.0.1:53", "127.0.0.1:5301", "127.0.0.1:5302"
	startPeer(t, unbound, "unbound", "-d", "-c", file("unbound.conf", fmt.Sprintf(`server:
		interface: 127.0.0.1@5301
		username: "" chroot: "" pidfile: "" directory: %q use-syslog: no module-config: iterator root-hints: %q
		do-not-query-localhost: no local-zone: 10.in-addr.arpa nodefault
		stub-zone: name: campus.example stub-addr: 127.0.0.1@5300
		stub-zone: name: 10.in-addr.arpa stub-addr: 127.0.0.1@5300
		forward-zone: name: ad.campus.example forward-addr: 127.0.0.1@5300
		auth-zone: name: lab.example zonefile: %q for-downstream: no
	`, dir, hints, file("lab", zones["lab.example."]))))
	// BIND's stub zones take no port, so it holds copies of those.
	startPeer(t, bind, "named", "-n", "1", "-f", "-L", filepath.Join(dir, "log"), "-c", file("named.conf", fmt.Sprintf(`include %q; controls { };
		options { directory %q; pid-file none; session-keyfile none; listen-on port 5302 { 127.0.0.1; }; listen-on-v6 { none; }; dnssec-validation no; };
		primaries ours { 127.0.0.1 port 5300 key transfer; };
		zone . { type hint; file %q; };
		zone campus.example { type primary; file %q; };
		zone 10.in-addr.arpa { type primary; file %q; };
		zone ad.campus.example { type forward; forward only; forwarders { 127.0.0.1 port 5300; }; };
		zone lab.example { type secondary; primaries { ours; }; };
	`, primary.KeyFile, dir, hints, file("campus", zones["campus.example."]+"ad NS ns\n"), file("reverse", zones["10.in-addr.arpa."]))))

	for question, want := range map[string]string{
		"portal.campus.example A":          "NOERROR 10.0.0.80",
		"portal.campus.example AAAA":       "NOERROR",
		"none.campus.example A":            "NXDOMAIN",
		"b.deep.campus.example A":          "NOERROR",
		"x.y.wild.campus.example A":        "NOERROR 10.0.0.81",
		"www.cs.campus.example A":          "NOERROR 10.0.3.1",
		"out.campus.example A":             "NOERROR 192.0.2.1 www.public.example.",
		"sso.public.example A":             "NOERROR 10.0.0.80 portal.campus.example.",
		"login.campus.example A":           "NOERROR 10.0.1.21 dc.ad.campus.example.",
		"back.ad.campus.example A":         "NOERROR 10.0.0.80 portal.campus.example.",
		"gone.campus.example A":            "NXDOMAIN none.lab.example.",
		"www.moved.campus.example A":       "NOERROR 10.0.2.1 lab.example. www.lab.example.",
		"_ldap._tcp.ad.campus.example SRV": "NOERROR 0 100 389 dc.ad.campus.example.",
		"80.0.0.10.in-addr.arpa PTR":       "NOERROR portal.campus.example.",
		"81.0.0.10.in-addr.arpa PTR":       "NXDOMAIN",
		"x.wild.lab.example A":             "NOERROR 10.0.0.80 portal.campus.example.",
		"b.deep.lab.example A":             "NOERROR",
		"out.lab.example A":                "NOERROR 192.0.2.1 www.public.example.",
		"new.lab.example A":                "NXDOMAIN",
	} {
		for _, addr := range []string{us, us, us, unbound, bind} {
			if got := lookUp(addr, question); got != want {
				t.Errorf("%s at %s: got %q, want %q", question, addr, got, want)
			}
		}
	}
	const hits = "coredns_activedns_fast_lane_answers_total"
	for _, name := range []string{"portal.campus.example", "dc.ad.campus.example", "www.lab.example"} {
		before := scrape(t)[hits]
		eventually(t, name+" is in the fast lane", func() bool { return ask(t, "53", name) != nil && scrape(t)[hits] > before })
	}

	primary.Update(t, "lab.example.", "delete www.lab.example", "add www.lab.example 300 A 10.0.2.2", "add new.lab.example 300 A 10.0.2.3")
	eventually(t, "the NOTIFY takes effect", func() bool { return first(ask(t, "53", "www.lab.example")) == "10.0.2.2" })
	expectAnswer(t, "new.lab.example", "10.0.2.3")
	eventually(t, "the metrics show the IXFR", func() bool {
		all := scrape(t)
		return all[`coredns_recurse_zone_updates_total{result="ixfr"}`] == 1 && all[`coredns_recurse_zones{state="ok"}`] == 4
	})
	expectOutput(t, `lab\.example\. +secondary +ok +127\.0\.0\.1:5300; serial 2, 8 records; expires`, 0, program, "status")

	ours.terminate()
	primary.Stop()
	ours = start(t, program, "serve", "-c", corefile)
	ours.await("is serving")
	expectAnswer(t, "www.lab.example", "10.0.2.2")
	expectAnswer(t, "portal.campus.example", "10.0.0.80") // from the saved cache
	expectAnswer(t, "unasked.campus.example", "SERVFAIL")
	ours.await(`The names of the stub zone "campus.example." .* fail`)
	ours.await(`The zone "lab.example." stays at serial 2`)
	expectOutput(t, `(?s)campus\.example\. +stub +failing.*lab\.example\. +secondary +degraded.*Problem.*Problem`, 0, program, "status")
	ours.terminate()
	authorities.terminate()
}

// aliasOfACampusName has a table that was measured before the zone was named.
func aliasOfACampusName(t *testing.T, program string) {
	const target = "portal.campus.example.com"
	upstream(t, upstreamAddr, "", far)
	state := measuredSite(t, target)
	run := func(option string) documented {
		alias := "template IN ANY " + site + " {\nanswer \"{{.Name}} 300 CNAME " + target + ".\"\n}"
		return startDocumented(t, program, withSite(fmt.Sprintf(
			".:53 {\nactivedns {\ndata /var/lib/activedns\n}\nrecurse {\ntrust_anchor off\nforward . 127.0.0.1:5354\n%s\n}\n}\n.:5354 {\n%s\nforward . %s\n}",
			option, alias, upstreamAddr), state))
	}
	d := run("")
	awaitSteering(t)
	d.terminate()
	d = run("stub campus.example.com " + upstreamAddr)
	expectAnswer(t, site, far)
	expectOutput(t, `alias of an excepted name`, 0, program, "explain", site)
	d.terminate()
}

// encryptedForwarders has one block forward to another.
func encryptedForwarders(t *testing.T, program string) {
	upstream(t, upstreamAddr, "", far)
	d := startDocumented(t, program, fmt.Sprintf(`.:53 {
		recurse {
			trust_anchor off
			ca /etc/activedns/cert.pem
			forward dot.example tls://%[1]s@127.0.0.1:8854 tls://%[1]s@127.0.0.1:8853
			forward doh.example https://%[1]s@127.0.0.1:8443
			forward other.example tls://impostor.example@127.0.0.1:8853
			forward loop.example 127.0.0.1
		}
	}
	tls://.:8853 https://.:8443 {
		tls /etc/activedns/cert.pem /etc/activedns/key.pem
		forward . %s {
			prefer_udp
		}
	}`, serverName, upstreamAddr))
	expectAnswer(t, "www.dot.example", far)
	expectAnswer(t, "www.doh.example", far)
	expectAnswer(t, "www.other.example", "SERVFAIL")
	d.await(`certificate is valid for ` + serverName + `, not impostor`)
	expectAnswer(t, "www.loop.example", "SERVFAIL")
	d.await(`There is a forwarding loop: 127.0.0.1 `)
	d.terminate()
}
