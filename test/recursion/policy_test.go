package recursion

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/testenv"
)

const (
	oursAddr, bindAddr, primaryPort = "127.0.0.1:5302", "127.0.0.1:5303", 5304
	apex                            = "$TTL 60\n@ SOA ns. root. 1 3600 3600 86400 60\n"
	otherServer                     = "198.18.0.4"
)

var filteredWorld = []struct{ name, server, text string }{
	{".", rootServer, "@ NS ns.\nns A " + rootServer + "\ntld NS ns.tld.\nns.tld A " + tldServer},
	{"tld.", tldServer, "@ NS ns\nns A " + tldServer + `
good NS ns.good
ns.good A ` + leafServer + `
named NS ns.shady.good
hosted NS ns.hosted
ns.hosted A ` + otherServer},
	{"good.tld.", leafServer, "@ NS ns\nns A " + leafServer + "\nns.shady A " + leafServer + `
* A 198.51.100.1
* AAAA 2001:db8::1
* TXT plain
bad-ip A 203.0.113.1
bad-ip TXT plain
bad-ip6 AAAA 2001:db8:bad::1
spared-ip A 203.0.113.9
both-ip A 203.0.113.1
both-ip A 203.0.113.9
passed A 203.0.113.1
second A 203.0.113.1
to-gone CNAME gone
to-data CNAME data
to-ip CNAME bad-ip
to-named CNAME www.named.tld.
passed-alias CNAME gone`},
	{"named.tld.", leafServer, "@ NS ns.shady.good.tld.\n* A 198.51.100.2"},
	{"hosted.tld.", otherServer, "@ NS ns\nns A " + otherServer + "\n* A 198.51.100.3"},
}

const firstPolicy = apex + `@ NS ns.
gone.good.tld CNAME .
empty.good.tld CNAME *.
*.wild.good.tld CNAME .
ok.wild.good.tld CNAME rpz-passthru.
passed.good.tld CNAME rpz-passthru.
passed-alias.good.tld CNAME rpz-passthru.
dropped.good.tld CNAME rpz-drop.
tcp.good.tld CNAME rpz-tcp-only.
data.good.tld A 192.0.2.1
data.good.tld A 192.0.2.2
data.good.tld TXT blocked
garden.good.tld CNAME wall.good.tld.
*.kept.good.tld CNAME *.wall.good.tld.
spared.named.tld CNAME rpz-passthru.
24.0.113.0.203.rpz-ip CNAME .
32.9.113.0.203.rpz-ip CNAME rpz-passthru.
48.zz.bad.db8.2001.rpz-ip AAAA 2001:db8::99
ns.shady.good.tld.rpz-nsdname CNAME .
32.4.0.18.198.rpz-nsip CNAME *.
32.66.0.0.127.rpz-client-ip CNAME *.
32.77.0.0.127.rpz-client-ip CNAME rpz-passthru.
`

const secondPolicy = apex + `@ NS ns.
gone.good.tld A 192.0.2.3
ok.wild.good.tld CNAME .
second.good.tld A 192.0.2.3
later.good.tld CNAME .
`

// TestSamePoliciesAsBINDAndUnbound has all three take one zone from a primary, and another from a file.
func TestSamePoliciesAsBINDAndUnbound(t *testing.T) {
	for _, program := range []string{"unbound", "nsd", "named"} {
		testenv.Need(t, program)
	}
	if !testenv.Sealed(t) {
		return
	}
	dir := t.TempDir()
	var zones []zone
	for _, z := range filteredWorld {
		write(t, dir, z.name+"zone", apex+z.text+"\n")
		zones = append(zones, zone{name: z.name, server: z.server})
	}
	for _, server := range []string{rootServer, tldServer, leafServer, otherServer} {
		startNSD(t, dir, server, zones)
	}
	primary := testenv.BIND(t, testenv.Primary{Port: primaryPort, Notify: 5302, Zones: map[string]string{"first.rpz.": firstPolicy}})
	ours := startFilters(t, dir, primary)

	for _, client := range []string{"127.0.0.1", "127.0.0.66", "127.0.0.77"} {
		for _, question := range policyQuestions() {
			got := filterSays(oursAddr, client, question)
			if want := filterSays(bindAddr, client, question); got != want {
				t.Errorf("%s asks for %s: we say %q, and BIND %q", client, question, got, want)
			}
			if unboundDeparts(client, question) {
				continue
			}
			if want := filterSays(unboundAddr, client, question); got != want {
				t.Errorf("%s asks for %s: we say %q, and Unbound %q", client, question, got, want)
			}
		}
	}

	// The zone's own timer would take an hour, so only NOTIFY can bring these.
	says := func(name, want string) func() bool {
		return func() bool { return strings.HasPrefix(filterSays(oursAddr, "127.0.0.1", name+" A"), want) }
	}
	primary.Update(t, "first.rpz.", "add plain.good.tld.first.rpz. 60 CNAME .", "delete empty.good.tld.first.rpz.")
	testenv.Eventually(t, "the new entry", says("plain.good.tld", "NXDOMAIN"))
	testenv.Eventually(t, "the end of the old one", says("empty.good.tld", "NOERROR 198.51.100.1"))
	primary.Stop()
	ours(func() {
		if !says("plain.good.tld", "NXDOMAIN")() || !says("empty.good.tld", "NOERROR 198.51.100.1")() {
			t.Error("a restart without the primary has lost the difference")
		}
	})
}

func policyQuestions() (all []string) {
	for name := range strings.FieldsSeq(`plain gone x.gone empty wild x.wild a.b.wild ok.wild x.ok.wild passed passed-alias dropped tcp data garden
		x.kept bad-ip bad-ip6 spared-ip both-ip second later to-gone to-data to-ip to-named`) {
		for _, qtype := range []string{"A", "AAAA", "TXT"} {
			all = append(all, name+".good.tld "+qtype)
		}
	}
	return append(all, "www.named.tld A", "spared.named.tld A", "www.hosted.tld A")
}

// unboundDeparts leaves out where Unbound 1.17 differs from the draft and from BIND. A
// client's passthru does not end its matching. It takes the first address that matches
// and not the longest prefix, and any zone's name before an earlier zone's address.
// And it does not always match the target of an alias.
func unboundDeparts(client, question string) bool {
	label, _, _ := strings.Cut(question, ".")
	return client == "127.0.0.77" || slices.Contains([]string{"both-ip", "second", "to-gone", "to-data"}, label)
}

// filterSays returns the rcode and the data of the answer.
func filterSays(server, client, question string) string {
	name, qtype, _ := strings.Cut(question, " ")
	wait := 30 * time.Second
	if strings.HasPrefix(name, "dropped") && client == "127.0.0.1" {
		wait = 200 * time.Millisecond
	}
	asker := dns.Client{Timeout: wait, Dialer: &net.Dialer{Timeout: wait, LocalAddr: &net.UDPAddr{IP: net.ParseIP(client)}}}
	reply, _, err := asker.Exchange(new(dns.Msg).SetQuestion(name+".", dns.StringToType[qtype]), server)
	if err != nil {
		return "nothing"
	} else if reply.Truncated {
		return "truncated"
	}
	var data []string
	for _, rr := range reply.Answer {
		data = append(data, dns.Field(rr, 1))
	}
	slices.Sort(data)
	return strings.Join(append([]string{dns.RcodeToString[reply.Rcode]}, data...), " ")
}

// startFilters returns a function that restarts ours, and then calls another.
func startFilters(t *testing.T, dir string, primary testenv.Named) (restart func(then func())) {
	fill := strings.NewReplacer("DIR", dir, "KEY", primary.KeyFile, "PORT", fmt.Sprint(primaryPort)).Replace
	write(t, dir, "hints", ". 60 NS ns.\nns. 60 A "+rootServer+"\n")
	write(t, dir, "first", "$ORIGIN first.rpz.\n"+firstPolicy) // Unbound has no TSIG
	write(t, dir, "second", "$ORIGIN second.rpz.\n"+secondPolicy)
	start(t, "unbound", write(t, dir, "unbound.conf", fill(`server:
	interface: 127.0.0.1@5301
	username: ""
	chroot: ""
	pidfile: ""
	use-syslog: no
	do-ip6: no
	root-hints: "DIR/hints"
	module-config: "respip iterator"
rpz:
	name: first.rpz
	zonefile: "DIR/first"
rpz:
	name: second.rpz
	zonefile: "DIR/second"
`)))
	testenv.Start(t, testenv.Command(testenv.Need(t, "named"), "-4", "-n", "1", "-f", "-L", dir+"/named.log", "-c", write(t, dir, "named.conf", fill(`
		include "KEY"; controls { };
		options {
			directory "DIR"; pid-file none; session-keyfile none; listen-on port 5303 { 127.0.0.1; }; allow-recursion { any; }; dnssec-validation no;
			response-policy { zone "first.rpz"; zone "second.rpz"; } min-update-interval 0;
		};
		zone "." { type hint; file "hints"; };
		zone "first.rpz" { type secondary; primaries { 127.0.0.1 port PORT key transfer; }; };
		zone "second.rpz" { type primary; file "second"; };`))))
	for _, peer := range []string{unboundAddr, bindAddr} {
		testenv.Eventually(t, "the policies of "+peer, func() bool {
			return filterSays(peer, "127.0.0.1", "gone.good.tld A") == "NXDOMAIN" && filterSays(peer, "127.0.0.1", "later.good.tld A") == "NXDOMAIN"
		})
	}

	program, corefile := testenv.Program(t), write(t, dir, "Corefile", fill(`.:5302 {
		policy first {
			rpz first.rpz primary 127.0.0.1:PORT
			key KEY
		}
		policy second {
			rpz second.rpz DIR/second
		}
		recurse {
			hints DIR/hints
			trust_anchor off
		}
	}`))
	t.Setenv("STATE_DIRECTORY", dir)
	stop := func() {}
	restart = func(then func()) {
		stop()
		cmd := testenv.Command(program, "serve", "-c", corefile)
		cmd.Stderr = t.Output()
		testenv.Start(t, cmd)
		stop = func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
		await(t, oursAddr, ".")
		then()
	}
	restart(func() {
		testenv.Eventually(t, "our transfer", func() bool { return filterSays(oursAddr, "127.0.0.1", "gone.good.tld A") == "NXDOMAIN" })
	})
	return restart
}
