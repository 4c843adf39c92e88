package recursion

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/recursor"
)

const (
	questions   = 5000
	unboundAddr = "127.0.0.1:5301"
)

func TestSameAnswersAsUnbound(t *testing.T) {
	for _, program := range []string{"unbound", "nsd", "ldns-signzone"} {
		testenv.Need(t, program)
	}
	if !testenv.Sealed(t) {
		return
	}
	dir, zones := t.TempDir(), laboratory()
	anchor, hints := writeZones(t, dir, zones), ". NS ns.\nns. A "+rootServer+"\n"
	for _, server := range []string{rootServer, tldServer, leafServer} {
		startNSD(t, dir, server, zones)
	}
	startUnbound(t, dir, hints, anchor)

	var cfg recursor.Config
	var err error
	cfg.Hints, err = recursor.ReadHints(strings.NewReader(hints), "hints")
	if err != nil {
		t.Fatal(err)
	}
	cfg.Anchors, err = recursor.ReadAnchors(strings.NewReader(anchor), "anchor")
	if err != nil {
		t.Fatal(err)
	}
	ours := map[string]*recursor.Recursor{}
	for way, configured := range ways(t, dir, zones) {
		cfg.Zones = configured
		ours[way] = recursor.New(cfg)
		defer ours[way].Close()
	}

	outcomes, differ := map[string]int{}, 0
	for _, query := range generate(zones) {
		want, _, err := (&dns.Client{Net: "tcp", Timeout: time.Minute}).Exchange(query, unboundAddr)
		if err != nil {
			t.Fatalf("asking Unbound for %v: %v", query.Question, err)
		}
		outcomes[fmt.Sprintf("%s, AD %t", dns.RcodeToString[want.Rcode], want.AuthenticatedData)]++
		for way, r := range ours {
			got := overWire(r.Resolve(t.Context(), query))
			if all := []string{"all"}; summary(got, all) != summary(want, all) {
				differ++
				t.Errorf("%s:\nours:    %s\nUnbound: %s\n%v", way, summary(got, all), summary(want, all), got.IsEdns0())
			}
		}
	}
	t.Logf("%d of %d questions differ; Unbound's outcomes: %v", differ, questions, outcomes)
	for _, outcome := range []string{"NOERROR, AD true", "NOERROR, AD false", "NXDOMAIN, AD true", "NXDOMAIN, AD false", "SERVFAIL, AD false"} {
		if outcomes[outcome] < questions/100 {
			t.Errorf("only %d questions end in %s, so the zones are not what they should be", outcomes[outcome], outcome)
		}
	}
}

// ways returns the configurations that must all give the same answers.
func ways(t *testing.T, dir string, zones []zone) map[string][]campus.Zone {
	forwarder, err := dnsclient.ParseServer(unboundAddr)
	if err != nil {
		t.Fatal(err)
	}
	var copies []campus.Zone
	for _, z := range zones {
		// A copy with no keys counts as an unsigned inside view, and so as insecure.
		if strings.Count(z.name, ".") != 1 && !strings.HasPrefix(z.name, "stripped.") || z.name == "." {
			copies = append(copies, campus.Zone{Name: z.name, Kind: campus.File, Path: filepath.Join(dir, z.name+"zone")})
		}
	}
	return map[string][]campus.Zone{
		"from the root": nil, "from copies": copies,
		"forwarded": {{Name: ".", Kind: campus.Forward, Servers: []dnsclient.Server{forwarder}}},
	}
}

// generate returns distinct questions, the same ones each time.
func generate(zones []zone) []*dns.Msg {
	types := []uint16{
		dns.TypeA, dns.TypeA, dns.TypeA, dns.TypeAAAA, dns.TypeTXT, dns.TypeMX, dns.TypeSRV, dns.TypeHTTPS,
		dns.TypeCNAME, dns.TypeDNAME, dns.TypeNS, dns.TypeSOA, dns.TypeDS, dns.TypeDNSKEY,
	}
	dice := rand.New(rand.NewPCG(1, 2))
	seen := map[dns.Question]bool{}
	var queries []*dns.Msg
	for len(queries) < questions {
		name := leafNames[dice.IntN(len(leafNames))] + strings.TrimPrefix(zones[dice.IntN(len(zones))].name, ".")
		query := new(dns.Msg).SetQuestion(dns.Fqdn(name), types[dice.IntN(len(types))])
		query.SetEdns0(4096, dice.IntN(4) > 0)
		query.AuthenticatedData = dice.IntN(2) > 0
		if !seen[query.Question[0]] && !unboundErrs(query.Question[0]) {
			seen[query.Question[0]] = true
			queries = append(queries, query)
		}
	}
	return queries
}

// unboundErrs leaves out two kinds of question. Unbound 1.17 fails on the types
// CNAME and DNAME below a DNAME, and at times gives NXDOMAIN for the CNAME of an
// alias whose target does not exist. A scenario covers both.
func unboundErrs(q dns.Question) bool {
	return (q.Qtype == dns.TypeCNAME || q.Qtype == dns.TypeDNAME) && containsAny(q.Name, []string{".moved.", ".inner."}) ||
		q.Qtype == dns.TypeCNAME && strings.HasPrefix(q.Name, "dangling.")
}

func startNSD(t *testing.T, dir, addr string, zones []zone) {
	run(t, dir, "ip", "address add "+addr+"/32 dev lo")
	conf := fmt.Sprintf(`server:
	ip-address: %[1]s
	username: ""
	zonesdir: %[2]q
	database: ""
	pidfile: ""
	xfrdfile: ""
	xfrdir: %[2]q
	zonelistfile: "%[2]s/%[1]s.list"
	rrl-ratelimit: 0
remote-control:
	control-enable: no
`, addr, dir)
	zones = slices.DeleteFunc(slices.Clone(zones), func(z zone) bool { return z.server != addr })
	for _, z := range zones {
		conf += fmt.Sprintf("zone:\n\tname: %q\n\tzonefile: \"%szone\"\n", z.name, z.name)
	}
	start(t, "nsd", write(t, dir, addr+".conf", conf))
	for _, z := range zones {
		await(t, addr+":53", z.name)
	}
}

func startUnbound(t *testing.T, dir, hints, anchor string) {
	start(t, "unbound", write(t, dir, "unbound.conf", fmt.Sprintf(`server:
	interface: %s
	username: ""
	chroot: ""
	pidfile: ""
	directory: %q
	use-syslog: no
	do-ip6: no
	root-hints: %q
	trust-anchor-file: %q
`, strings.Replace(unboundAddr, ":", "@", 1), dir, write(t, dir, "hints", hints), write(t, dir, "anchor", anchor))))
	await(t, unboundAddr, ".")
}

// start runs a server in the foreground. It is asked to stop, since NSD has
// children that must stop with it.
func start(t *testing.T, program, conf string) {
	cmd := testenv.Command(testenv.Need(t, program), "-d", "-c", conf)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Wait()
	})
}

func await(t *testing.T, addr, zone string) {
	var reply *dns.Msg
	var err error
	for range 600 {
		reply, err = dns.Exchange(new(dns.Msg).SetQuestion(zone, dns.TypeSOA), addr)
		if err == nil && reply.Rcode == dns.RcodeSuccess {
			return
		}
		time.Sleep(50 * time.Millisecond)
	}
	t.Fatalf("%s does not answer for %s: %v\n%v", addr, zone, err, reply)
}
