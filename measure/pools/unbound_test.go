package pools

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/testenv"
)

const rootZone = `. 60 SOA root. root. 1 60 60 60 60
. 60 NS root.
pools.example.com. 60 NS ns.pools.example.com.
ns.pools.example.com. 60 A 127.0.0.53
ns.pools.example.com. 60 AAAA ::1
`

// startUnbound runs a resolver that finds the zone through a root of its own.
func startUnbound(t *testing.T, options string, addrs ...string) {
	t.Helper()
	dir := t.TempDir()
	config := fmt.Sprintf(`server:
 directory: %q chroot: "" username: "" pidfile: "" use-syslog: no module-config: iterator
 do-not-query-localhost: no port: 5300 interface: %s
 %s
auth-zone: name: "." zonefile: root.zone for-downstream: no
`, dir, strings.Join(addrs, " interface: "), options)
	for name, text := range map[string]string{"root.zone": rootZone, "unbound.conf": config} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	cmd := testenv.Command(testenv.Need(t, "unbound"), "-d", "-c", filepath.Join(dir, "unbound.conf"))
	cmd.Stderr = os.Stderr
	testenv.Start(t, cmd)
	for range 600 {
		if _, err := dns.Exchange(new(dns.Msg).SetQuestion("localhost.", dns.TypeA), addrs[0]+":5300"); err == nil {
			return
		}
		time.Sleep(50 * time.Millisecond)
	}
	t.Fatal("Unbound did not start")
}

func TestWithUnbound(t *testing.T) {
	testenv.Need(t, "unbound")
	if !testenv.Sealed(t) {
		return
	}
	server := &Server{Authority: testAuthority(t, "ns.pools.example.com=127.0.0.53,::1"), Log: new(Log), Clock: clock.System{}}
	if err := server.Start([]string{":53"}); err != nil {
		t.Fatal(err)
	}
	defer server.Stop()
	startUnbound(t, `do-ip6: no outgoing-interface: 127.1.0.1 outgoing-interface: 127.1.0.2 outgoing-interface: 127.1.0.3
 qname-minimisation-strict: yes use-caps-for-id: yes`, "127.0.0.11", "127.0.0.12")
	startUnbound(t, `outgoing-interface: 127.2.0.1 outgoing-interface: ::1`, "127.0.0.13")
	startUnbound(t, `do-ip6: no outgoing-interface: 127.3.0.1 tcp-upstream: yes`, "127.0.0.14")

	prober := Prober{Zone: testZone, Probes: 400, Rate: 50, ID: 1, Network: new(dnsclient.Client), Clock: clock.System{}}
	for i, label := range []string{"farm", "twin", "dual", "tcp", "dead"} {
		addr, _ := dnsclient.ParseServer(fmt.Sprintf("127.0.0.%d:5300", 11+i))
		prober.Resolvers = append(prober.Resolvers, dnsclient.Labelled{Label: label, Server: addr})
	}
	if err := prober.Run(t.Context(), server.Log); err != nil {
		t.Fatal(err)
	}
	result := Analyse(server.Log, nil)
	t.Logf("%+v %v", result.Counts, result.Classes)
	if want := [][]string{{"farm", "twin"}, {"dual"}, {"tcp"}}; !reflect.DeepEqual(result.Vantages, want) {
		t.Errorf("got the vantages %v, want %v", result.Vantages, want)
	}
	if result.Classes[DualStack] == 0 || result.Counts.Lone != 1 || len(result.Pools) != 5 || result.Resolvers[4].Error == "" {
		t.Fatalf("got %+v", result)
	}
	// Unbound's own dice would fail a test at 5% now and then.
	for _, p := range result.Pools[:3] {
		if len(p.Members) != 3 || p.Prefix.Covering != 30 || p.PValue == nil || *p.PValue < 1e-8 {
			t.Errorf("want a uniform pool of three, got %+v", p)
		}
	}
}

func TestFailedStartLeavesNoSocket(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	taken, err := net.Listen("tcp", "127.0.0.1:53")
	if err != nil {
		t.Fatal(err)
	}
	server := &Server{Authority: testAuthority(t, "ns.example.com"), Log: new(Log), Clock: clock.System{}}
	addresses := []string{"::", "0.0.0.0"}
	if err := server.Start(addresses); err == nil {
		t.Fatal("it started on a port that is taken")
	}
	taken.Close()
	if err := server.Start(addresses); err != nil {
		t.Fatal(err)
	}
	server.Stop()
}
