package moving

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/testenv"
)

const (
	oldAddr, newAddr = "198.18.0.53:53", "198.18.0.53:5300"

	// The root and the public zone are on .1, an open resolver is on .2, and the campus's own server on .3.
	authority = "server:\nip-address: %s\nusername: \"\"\ndatabase: \"\"\npidfile: \"\"\nzonelistfile: \"\"\nxfrdfile: \"\"\nzonesdir: .\nrrl-ratelimit: 0\nremote-control:\ncontrol-enable: no\n"
	resolver  = `server: interface: 198.18.0.2 username: "" chroot: "" pidfile: "" directory: "." use-syslog: no root-hints: root.hints access-control: 0.0.0.0/0 allow`
)

// A client's sample is a question and a part of its answer, which shows that the two
// do not merely fail alike. Without one the client is refused.
type client struct{ addr, question, answer string }

var peers = map[string]struct {
	command []string
	clients []client
}{
	"unbound": {[]string{"unbound", "-d", "-c"}, []client{
		{"198.18.1.1", "a.b.static.example TXT", `"x # y; {$HOME} \"z\"" "two"`},
		{"198.18.1.129", "x.null.example A", "198.18.9.2"},
		{"198.18.2.1", "portal.example A", "10.9.0.6"},
		{"198.18.3.1", "x.nx.example A", "198.18.9.2"},
		{"198.18.4.1", "x.games.example A", "198.18.8.4"},
		{addr: "198.18.1.130"}, {addr: "198.18.5.1"},
	}},
	"named": {[]string{"named", "-g", "-n", "1", "-c"}, []client{
		{"198.18.1.1", "feed3.example A", "198.18.8.8"},
		{"198.18.1.129", "www.corp.example A", "10.1.0.80"},
		{"198.18.2.1", "x.games.example A", "portal.example."},
		{"198.18.4.1", "www.copy.example A", "REFUSED"},
		{"198.18.3.129", "v4only.example AAAA", "ANSWER: 0"},
		{"198.18.3.1", "v4only.example AAAA", "64:ff9b:1::c612:904"},
		{addr: "198.18.1.130"}, {addr: "198.18.5.1"},
	}},
	"smartdns": {[]string{"smartdns", "-f", "-p", "-", "-c"}, []client{{"198.18.5.1", "y.redirect.example A", "10.9.0.3"}}},
}

// differing holds the names that are left out, for a peer or for one of its clients.
var differing = map[string]string{
	"unbound":            "cloaked.example",   // 1.17 applies no RPZ to an alias's target once that is cached
	"unbound 198.18.3.1": "sinkholed.example", // nor its address triggers in a view without view-first
	"smartdns":           "out.corp.example",  // it does not follow an alias that its upstream leaves open
}

func TestAConversionAnswersAsItsSource(t *testing.T) {
	testenv.NeedRoot(t)
	program := testenv.Program(t)
	t.Setenv("ACTIVEDNS_PROGRAM", program)
	for name, peer := range peers {
		t.Run(name, func(t *testing.T) {
			if !testenv.Sealed(t) {
				return
			}
			dir := internet(t)
			conf := filepath.Join(dir, name, name+".conf")
			start(t, filepath.Dir(conf), append(peer.command, conf)...)
			write(t, dir, "Corefile", run(t, dir, program, "convert", conf, "--port", "5300"))
			run(t, dir, program, "check", "-c", "Corefile")
			start(t, dir, program, "serve", "-c", "Corefile")
			for _, c := range peer.clients {
				run(t, dir, "ip", "addr", "add", c.addr, "dev", "lo")
				for _, server := range []string{oldAddr, newAddr} {
					testenv.Eventually(t, fmt.Sprint(server, " to answer ", c), func() bool { return c.isServedBy(server) })
				}
				if c.question != "" {
					writeLog(t, dir, differing[name]+" "+differing[name+" "+c.addr])
					report := run(t, dir, program, "compare", "--old", oldAddr, "--new", newAddr, "--source", c.addr, "--rate", "1000", "queries.log")
					t.Log(c.addr, report[strings.LastIndex(strings.TrimSpace(report), "\n")+1:])
				}
			}
			for _, server := range []string{oldAddr, newAddr} {
				query := &dns.Msg{Question: []dns.Question{{Name: "version.bind.", Qtype: dns.TypeTXT, Qclass: dns.ClassCHAOS}}}
				if got := peer.clients[0].ask(server, query); name != "smartdns" && !strings.Contains(got, `"a \"b\" {$HOME}"`) {
					t.Errorf("%s gives its version as %s", server, got)
				}
			}
		})
	}
}

func (c client) isServedBy(server string) bool {
	if c.question == "" {
		return strings.Contains(c.ask(server, new(dns.Msg).SetQuestion("www.example.", dns.TypeA)), "REFUSED")
	}
	name, qtype, _ := strings.Cut(c.question, " ")
	return strings.Contains(c.ask(server, new(dns.Msg).SetQuestion(name+".", dns.StringToType[qtype])), c.answer)
}

func (c client) ask(server string, query *dns.Msg) string {
	asker := dns.Client{Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(c.addr)}}}
	reply, _, err := asker.Exchange(query, server)
	return fmt.Sprint(reply, err)
}

// internet starts the servers that both resolvers ask, and returns a copy of testdata with their keys.
func internet(t *testing.T) string {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata")))
	for _, host := range []string{"1", "2", "3", "53"} {
		run(t, dir, "ip", "addr", "add", "198.18.0."+host, "dev", "lo")
	}
	key := strings.TrimSpace(run(t, dir, "ldns-keygen", "-a", "ECDSAP256SHA256", "-k", "."))
	run(t, dir, "ldns-signzone", "root.zone", key)
	write(t, dir, "root.zone", strings.ReplaceAll(read(t, dir, "root.zone.signed"), "198.18.9.66", "198.18.9.67"))
	write(t, dir, "root.hints", ". 300 NS ns.root.\nns.root. 300 A 198.18.0.1\n")
	write(t, dir, "root.key", read(t, dir, key+".key"))
	write(t, dir, "named/anchors.conf", fmt.Sprintf("trust-anchors { . static-key 257 3 13 %q; };", strings.Fields(read(t, dir, "root.key"))[6]))
	write(t, dir, "public.conf", fmt.Sprintf(authority, "198.18.0.1")+"zone:\nname: .\nzonefile: root.zone\nzone:\nname: example\nzonefile: example.zone\n")
	write(t, dir, "inside.conf", fmt.Sprintf(authority, "198.18.0.3")+"zone:\nname: corp.example\nzonefile: corp.zone\n")
	write(t, dir, "resolver.conf", resolver)
	start(t, dir, "nsd", "-d", "-c", "public.conf")
	start(t, dir, "nsd", "-d", "-c", "inside.conf")
	for _, server := range []string{"198.18.0.1:53", "198.18.0.3:53"} {
		testenv.Eventually(t, server, func() bool { return client{"", "www.corp.example A", "NOERROR"}.isServedBy(server) })
	}
	start(t, dir, "unbound", "-d", "-c", "resolver.conf")
	testenv.Eventually(t, "the open resolver", func() bool { return client{"", "www.example A", "198.18.9.2"}.isServedBy("198.18.0.2:53") })
	primary := testenv.BIND(t, testenv.Primary{Port: 5353, Zones: map[string]string{"feed.rpz.": read(t, dir, "feed.zone")}})
	write(t, dir, "transfer.key", read(t, primary.KeyFile))
	return dir
}

func writeLog(t *testing.T, dir, without string) {
	log := "[1767225600] unbound[1:0] info: 192.0.2.1 5.0.9.10.in-addr.arpa. PTR IN\n"
	for name := range strings.FieldsSeq(read(t, dir, "names.txt")) {
		if slices.Contains(strings.Fields(without), name) {
			continue
		}
		for _, qtype := range []string{"A", "AAAA", "MX", "TXT", "HTTPS"} {
			log += fmt.Sprintf("[1767225600] unbound[1:0] info: 192.0.2.1 %s. %s IN\n", name, qtype)
		}
	}
	write(t, dir, "queries.log", log)
}

func start(t *testing.T, dir string, line ...string) {
	output, err := os.CreateTemp(dir, "output")
	must(t, err)
	cmd := testenv.Command(testenv.Need(t, line[0]), line[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.Env = dir, output, output, append(os.Environ(), "STATE_DIRECTORY="+t.TempDir())
	t.Cleanup(func() {
		if text := read(t, output.Name()); t.Failed() {
			t.Logf("%s said:\n%s", line[0], text[max(len(text)-1000, 0):])
		}
	})
	testenv.Start(t, cmd)
	t.Cleanup(func() { _, _ = cmd.Process.Signal(syscall.SIGTERM), cmd.Wait() }) // NSD ends its children only so
	must(t, output.Close())
}

// run returns what a program prints, and fails the test unless it exits with 0.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var notes bytes.Buffer
	cmd := testenv.Command(testenv.Need(t, program), args...)
	cmd.Dir, cmd.Stderr = dir, &notes
	out, err := cmd.Output()
	if err != nil {
		t.Errorf("%s: %v\n%s%s", args, err, out, &notes)
	}
	return string(out)
}

func read(t *testing.T, path ...string) string {
	text, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(text)
}

func write(t *testing.T, dir, name, text string) {
	must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
