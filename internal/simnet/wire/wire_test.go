package wire_test

import (
	"context"
	"crypto/x509"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire"
	"github.com/activedns/activedns/internal/simnet/wire/wiretest"
	"github.com/activedns/activedns/internal/testenv"
)

const (
	ms   = time.Millisecond
	site = "www.example.com"
)

func roots(n *wire.Net) *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(n.CA())
	return pool
}

// run returns the output of a program on the campus.
func run(t *testing.T, n *wire.Net, program string, args ...string) string {
	var out []byte
	cmd := testenv.Command(testenv.Need(t, program), args...)
	wiretest.Inside(t, n, func() { out, _ = cmd.CombinedOutput() })
	return string(out)
}

// observe sums up what every kind of probe finds at addr.
func observe(t *testing.T, network probe.Network, addr netip.Addr) string {
	rtts, err := network.Ping(t.Context(), addr, 2, ms)
	seen := fmt.Sprintln("ping:", len(rtts) > 0, err)
	for _, port := range []uint16{80, 443} {
		reply, err := network.Head(t.Context(), probe.Request{Addr: netip.AddrPortFrom(addr, port), Name: site, TLS: port == 443})
		seen += fmt.Sprintln(port, reply.Status, reply.Redirect, reply.Server, reply.Expires.After(time.Now()), err)
	}
	return seen
}

// The real prober, on real sockets, must find what the world reports in memory.
// Tests that use it are sealed, in case it opens a socket from a goroutine of
// its own, which would not be on the campus.
func TestSocketsAgreeWithMemory(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	w := simnet.New(simnet.Options{})
	n, _ := wiretest.Start(t, w)
	sockets := &probe.Sockets{Roots: roots(n)}
	serves := []string{site}
	for name, host := range map[string]simnet.Host{
		"healthy":    {Serves: serves},
		"stranger":   {},
		"no ping":    {Serves: serves, DropsICMP: true},
		"mirror":     {Serves: serves, HTTPS: simnet.Closed},
		"filtered":   {Serves: serves, HTTP: simnet.Filtered},
		"stopped":    {Serves: serves, Stopped: true},
		"down":       {Serves: serves, Down: true},
		"redirect":   {Other: &simnet.Page{Status: 302, Redirect: "login.example.net", Server: "edge"}},
		"block page": {Other: &simnet.Page{Cert: simnet.Untrusted}},
		"expired":    {Other: &simnet.Page{Cert: simnet.Expired}},
		"mute":       {Other: &simnet.Page{Mute: true}},
	} {
		for _, host.Family = range []simnet.Family{simnet.IPv4, simnet.IPv6} {
			addr := w.AddHost(host)
			t.Run(name+" "+host.Family.String(), func(t *testing.T) {
				t.Parallel()
				var got string
				wiretest.Inside(t, n, func() { got = observe(t, sockets, addr) })
				if want := observe(t, w, addr); got != want {
					t.Errorf("on sockets:\n%sin memory:\n%s", got, want)
				}
			})
		}
	}
}

func TestNoRoundTripBeatsTheHostsRTT(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	w := simnet.New(simnet.Options{})
	n, _ := wiretest.Start(t, w)
	addr := w.AddHost(simnet.Host{RTT: 60 * ms})
	var sockets probe.Sockets
	wiretest.Inside(t, n, func() {
		rtts, err := sockets.Ping(t.Context(), addr, 5, 10*ms)
		took, failure := sockets.Connect(t.Context(), netip.AddrPortFrom(addr, 443))
		if err != nil || failure != nil || len(rtts) == 0 || slices.Min(append(rtts, took)) < 60*ms {
			t.Errorf("pings took %s (%v), and a handshake %s (%v)", rtts, err, took, failure)
		}
	})
	if got := w.Probed()[addr]; got.Pings != 5 || got.Connections == 0 {
		t.Errorf("the account has %+v", got)
	}
}

func TestProxyAcceptsForADeadHost(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	w := simnet.New(simnet.Options{})
	n, _ := wiretest.Start(t, w)
	addr := w.AddHost(simnet.Host{Down: true})
	w.SetFaults(simnet.Proxy)
	var got string
	wiretest.Inside(t, n, func() { got = observe(t, &probe.Sockets{Roots: roots(n)}, addr) })
	if got != observe(t, w, addr) || strings.Count(got, probe.ErrNoReply.Error()) != 2 {
		t.Errorf("got:\n%s", got)
	}
}

func TestDigReachesEveryTransport(t *testing.T) {
	w := simnet.New(simnet.Options{})
	addr := w.AddHost(simnet.Host{})
	w.Publish(simnet.Site{Name: site, Addrs: []netip.Addr{addr}})
	n, files := wiretest.Start(t, w)
	flags := map[dnsclient.Transport][]string{
		dnsclient.UDP: {"+notcp", "+tcp"}, dnsclient.TLS: {"+tls"}, dnsclient.HTTPS: {"+https", "+https-get"},
	}
	for _, server := range w.Resolvers()[2:5] {
		for _, flag := range flags[server.Transport] {
			args := []string{"@" + server.Addr.Addr().String(), flag, "+short", site}
			if server.Name != "" {
				args = append(args, "+tls-ca="+files.CA, "+tls-hostname="+server.Name)
			}
			if got := run(t, n, "dig", args...); got != addr.String()+"\n" {
				t.Errorf("dig %s: %s", args, got)
			}
		}
		delete(flags, server.Transport)
	}
	if len(flags) > 0 {
		t.Errorf("no resolver offers %v", flags)
	}
}

// startPeer runs a resolver on the campus's port 53. Its arguments end in the
// path of its configuration.
func startPeer(t *testing.T, n *wire.Net, config, program string, args ...string) {
	path := filepath.Join(t.TempDir(), "config")
	if err := os.WriteFile(path, []byte(config), 0o644); err != nil {
		t.Fatal(err)
	}
	cmd := testenv.Command(testenv.Need(t, program), append(args, path)...)
	wiretest.Inside(t, n, func() { testenv.Start(t, cmd) })
}

// resolve asks the peer until it has started and has an answer.
func resolve(t *testing.T, n *wire.Net, name string) (addrs []netip.Addr) {
	var reply *dns.Msg
	var err error
	peer := dnsclient.Server{Addr: netip.MustParseAddrPort("127.0.0.1:53")}
	for deadline := time.Now().Add(time.Minute); reply == nil; time.Sleep(10 * ms) {
		wiretest.Inside(t, n, func() {
			reply, err = new(dnsclient.Client).Exchange(t.Context(), peer, new(dns.Msg).SetQuestion(name+".", dns.TypeA))
		})
		if time.Now().After(deadline) {
			t.Fatalf("%s: %v", name, err)
		}
	}
	for _, rr := range reply.Answer {
		if a, ok := rr.(*dns.A); ok {
			addrs = append(addrs, netip.MustParseAddr(a.A.String()))
		}
	}
	return slices.SortedFunc(slices.Values(addrs), netip.Addr.Compare)
}

func TestUnboundWalksTheWorld(t *testing.T) {
	t.Parallel()
	now := time.Now()
	names := append(simnet.SampleNames(18), "example.com", "a.b.c.example.com")
	w := simnet.Generate(names, simnet.Options{Mix: simnet.EvenMix(), Now: func() time.Time { return now }})
	n, files := wiretest.Start(t, w)
	startPeer(t, n, fmt.Sprintf(`server:
		username: ""
		chroot: ""
		pidfile: ""
		use-syslog: no
		module-config: iterator
		qname-minimisation: yes
		qname-minimisation-strict: yes
		root-hints: %q
	`, files.Hints), "unbound", "-d", "-c")
	for _, name := range names {
		want := slices.SortedFunc(slices.Values(w.Owner(name, simnet.IPv4).Addrs), netip.Addr.Compare)
		if got := resolve(t, n, name); !slices.Equal(got, want) {
			t.Errorf("%s (%s): got %s, want %s", name, w.Facts(name).Kind, got, want)
		}
	}
}

func TestSmartDNSAsksAndPings(t *testing.T) {
	t.Parallel()
	w := simnet.New(simnet.Options{})
	addr := w.AddHost(simnet.Host{RTT: 5 * ms})
	w.Publish(simnet.Site{Name: site, Addrs: []netip.Addr{addr}})
	n, _ := wiretest.Start(t, w)
	config := fmt.Sprintf("bind 127.0.0.1:53\nserver %s\ncache-persist no\nlog-file %s\n", w.Resolvers()[0], filepath.Join(t.TempDir(), "log"))
	startPeer(t, n, config, "smartdns", "-f", "-p", "-", "-c")
	if got := resolve(t, n, site); !slices.Equal(got, []netip.Addr{addr}) || w.Probed()[addr] == (simnet.Probes{}) {
		t.Errorf("got %s, after these probes: %+v", got, w.Probed())
	}
}

func TestTheCampusIsApartFromTheHost(t *testing.T) {
	if !testenv.Sealed(t) { // so that nothing else changes the host's links meanwhile
		return
	}
	state := func() string {
		links, err := exec.Command(testenv.Need(t, "ip"), "-oneline", "link").Output()
		files, failure := os.ReadDir("/proc/self/fd")
		if err != nil || failure != nil {
			t.Fatal(err, failure)
		}
		return fmt.Sprintf("%s%d open files", links, len(files))
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	before := state()
	t.Run("running", func(t *testing.T) {
		n, _ := wiretest.Start(t, simnet.New(simnet.Options{}))
		if links := run(t, n, "ip", "-oneline", "link", "show", "up"); strings.Count(links, "\n") != 2 || !strings.Contains(links, "sim0") {
			t.Errorf("the campus has these links:\n%s", links)
		}
		if strings.Contains(state(), "sim0") {
			t.Errorf("the host has these links:\n%s", state())
		}
		for _, address := range []string{listener.Addr().String(), "localhost:53"} {
			if _, err := n.Dial(context.Background(), "tcp", address); err == nil {
				t.Errorf("the campus reached %s", address)
			}
		}
	})
	if after := state(); after != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
}

// A delay can only grow on a busy machine, so its least is safe to check.
func TestAMissTakesItsTime(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	build := func() *simnet.World {
		w := simnet.New(simnet.Options{MissDelay: true})
		w.Publish(simnet.Site{Name: site, Target: "a.example.net", Addrs: []netip.Addr{w.AddHost(simnet.Host{})}})
		return w
	}
	w, twin := build(), build()
	n, _ := wiretest.Start(t, w)
	query := new(dns.Msg).SetQuestion(site+".", dns.TypeA)
	for network, i := range map[string]int{"udp": 0, "tcp": 1} {
		addr := w.Resolvers()[i].Addr
		conn, err := n.Dial(t.Context(), network, addr.String())
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		_, work := twin.RespondAfter(addr.Addr(), query, true)
		began := time.Now()
		_, _, err = (&dns.Client{Timeout: time.Minute}).ExchangeWithConn(query, &dns.Conn{Conn: conn})
		if took, least := time.Since(began), work+w.RTT(addr.Addr()); err != nil || work == 0 || took < least {
			t.Errorf("over %s a miss took %v, want %v at least (%v)", network, took, least, err)
		}
	}
}
