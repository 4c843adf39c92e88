package program

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/testenv"
)

// onLoopback moves the manual's networks, and has its recursors ask the test's upstream for public names.
func onLoopback(example string) string {
	outside := "recurse {\nforward . " + upstreamAddr + "\ntrust_anchor off\n"
	return strings.NewReplacer(
		"192.0.2.10", "127.0.0.2:5353", "10.0.1.21 10.0.1.22", "127.0.0.3:5353", "192.0.2.", "127.2.0.", "198.51.100.", "127.51.0.", "2001:db8:64::/48", "127.64.0.0/24",
		"recurse {\n", outside, "recurse\n", outside+"}\n",
	).Replace(example)
}

// askFrom returns the rcode and the data of the answer, or the error.
func askFrom(client, network, server, name string, qtype uint16) string {
	from := netip.AddrPortFrom(netip.MustParseAddr(client), 0)
	asker := dns.Client{Net: network, Dialer: &net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(from), Timeout: 30 * time.Second}, TLSConfig: &tls.Config{InsecureSkipVerify: true}}
	if network == "udp" {
		asker.Dialer.LocalAddr = net.UDPAddrFromAddrPort(from)
	}
	reply, _, err := asker.Exchange(new(dns.Msg).SetQuestion(name+".", qtype), server)
	if err != nil {
		return err.Error()
	}
	got := dns.RcodeToString[reply.Rcode]
	for _, rr := range reply.Answer {
		got += " " + strings.TrimPrefix(rr.String(), rr.Header().String())
	}
	return got
}

func expectFrom(t *testing.T, client, name string, qtype uint16, want string) {
	t.Helper()
	if got := askFrom(client, "udp", "127.0.0.1:53", name, qtype); got != want {
		t.Errorf("for %s, %s gets %q, want %q", name, client, got, want)
	}
}

func campusExample(t *testing.T, program string) {
	const staff, guest = "127.2.0.7", "127.51.0.7"
	upstream(t, upstreamAddr, "", "10.9.9.9")
	upstream(t, "127.0.0.2:5353", "", "10.0.0.80")
	upstream(t, "127.0.0.3:5353", "", "10.0.1.21")
	d := startDocumented(t, program, onLoopback(fromManual(t, "configure/examples.md", "A campus with Active Directory, guests and a filter")))
	expectFrom(t, guest, "www.campus.example", dns.TypeA, "NOERROR 10.0.0.80")
	expectFrom(t, staff, "dc1.ad.campus.example", dns.TypeA, "NOERROR 10.0.1.21")
	expectFrom(t, staff, "ns.lab.example", dns.TypeA, "NOERROR 192.0.2.11")
	for _, name := range []string{"dc1.ad.campus.example", "ads.example.net", "deep.in.malware.example", "rebinding.example.org"} {
		expectFrom(t, guest, name, dns.TypeA, "NXDOMAIN")
	}
	expectFrom(t, guest, "research.malware.example", dns.TypeA, "NOERROR 10.9.9.9")
	expectOutput(t, `in the group default(?s).*the policy blocked: nxdomain.*the name ads.example.net, from: list `, 0,
		program, "explain", "x.ads.example.net", "--client", staff)
	expectOutput(t, `blocked +all +nxdomain +2 .* dial tcp`, 0, program, "status")

	expectOutput(t, `(?s)group guests.*policy inside-only.*except dc1.ad.campus.example`, 0, program, "ticket", "dc1.ad.campus.example/login", "--client", guest, "--at", "1m")
	expectOutput(t, `refused`, 0, program, "ticket", "example.com", "--client", "203.0.113.9")
	expectOutput(t, `inside-only`, 0, program, "trace", "dc1.ad.campus.example", "--client", guest)
	awaitOutput(t, `127\.51\.0\.0 .*ads\.example\.net`, program, "queries", "--client", guest, "--result", "blocked")
	expectOutput(t, `(?s)127\.51\.0\.0.*ads\.example\.net|ads\.example\.net.*127\.51\.0\.0`, 0, program, "busiest")
	d.terminate()

	d = startDocumented(t, program, read(t, d.corefile))
	awaitOutput(t, `"queries": 8,(?s).*"blocked": 4,`, program, "report", "--json")
	d.terminate()
}

func awaitOutput(t *testing.T, pattern, program string, args ...string) {
	t.Helper()
	eventually(t, fmt.Sprintf("%v prints %q", args, pattern), func() bool {
		output, _ := testenv.Command(program, args...).CombinedOutput()
		return regexp.MustCompile(pattern).Match(output)
	})
}

// ispExample has dnsdist pass on queries over UDP, TCP and TLS.
func ispExample(t *testing.T, program string) {
	upstream(t, upstreamAddr, "", far)
	corefile := onLoopback(fromManual(t, "configure/examples.md", "An ISP behind dnsdist"))
	d := startDocumented(t, program, strings.Replace(corefile, ".:5300 {", ".:5300 tls://.:853 {\ntls /etc/activedns/cert.pem /etc/activedns/key.pem", 1))
	config := onLoopback(blocksIn(read(t, checkout, "docs/configure/examples.md"), "lua")[0]) + "setSecurityPollSuffix('')\naddACL('127.9.0.0/24')\n"
	for _, backend := range []string{`"127.0.0.1:5300"`, `"127.0.0.1:853", tls="openssl", validateCertificates=false`} {
		balancer := start(t, testenv.Need(t, "dnsdist"), "--supervised", "--disable-syslog", "-C", save(t, strings.Replace(config, `"127.0.0.1:5300"`, backend, 1)))
		balancer.await(`Marking downstream .* as 'up'`)
		for client, want := range map[string]string{"127.2.0.7": "NOERROR " + far, "127.51.0.7": "NXDOMAIN", "127.9.0.7": "REFUSED"} {
			for _, network := range []string{"udp", "udp", "udp", "tcp"} { // again, for the fast lane
				if got := askFrom(client, network, "127.2.0.53:53", "ads.example.net", dns.TypeA); got != want {
					t.Errorf("by way of %s, %s gets %q over %s, want %q", backend, client, got, network, want)
				}
			}
		}
		_, _ = balancer.Process.Kill(), balancer.Wait()
	}
	for _, transport := range []string{"udp", "tcp", "tls"} {
		awaitOutput(t, `"client": "127.51.0.7",\s+"group": "family",\s+"transport": "`+transport, program, "queries", "--json")
	}
	d.terminate()
}

func dns64Example(t *testing.T, program string) {
	upstream(t, upstreamAddr, "", "198.18.0.1")
	d := startDocumented(t, program, onLoopback(fromManual(t, "configure/examples.md", "DNS64")))
	for range 3 {
		expectFrom(t, "127.64.0.7", site, dns.TypeAAAA, "NOERROR 64:ff9b::c612:1")
		expectFrom(t, "127.2.0.7", site, dns.TypeAAAA, "NOERROR")
	}
	d.terminate()
}

func goingBack(t *testing.T, program string) {
	upstream(t, upstreamAddr, "", far)
	steering := withSite(fromManual(t, "move-in/in-front.md", "A filtering upstream"), measuredSite(t, site))
	d := startDocumented(t, program, steering)
	awaitSteering(t)
	d.reload(fromManual(t, "move-in/going-back.md", "To the old resolver's answers"))
	expectAnswer(t, site, far)
	d.reload(steering)
	awaitSteering(t)
	d.terminate()
}
