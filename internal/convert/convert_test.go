package convert

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/activedns/activedns/internal/convert/source"
	"github.com/activedns/activedns/internal/server"
)

var sites = flag.String("sites", "../../test/moving/testdata", "a folder of sites, each a folder with a main file and expect.json")

var host = map[string][]netip.Prefix{
	"lo":   {netip.MustParsePrefix("127.0.0.1/8"), netip.MustParsePrefix("::1/128")},
	"eth0": {netip.MustParsePrefix("192.0.2.53/26"), netip.MustParsePrefix("2001:db8::53/64"), netip.MustParsePrefix("fe80::53/64")},
}

// converted fails the test unless the Corefile can run.
func converted(t testing.TB, path, root string) (Result, error) {
	t.Helper()
	result, err := File(path, Options{Root: root, Folder: t.TempDir(), QueryLog: "stdout", Interfaces: host})
	if err != nil {
		return result, err
	}
	if err := result.Save(); err != nil {
		t.Fatal(err)
	}
	if _, err := server.Review(server.Source{Path: "Corefile", Text: result.Corefile}); err != nil {
		t.Fatalf("%v\n%s", err, result.Corefile)
	}
	return result, nil
}

func losses(result Result) (text string) {
	for _, note := range result.Notes.Of(source.Changes) {
		text += note.String() + "\n"
	}
	return text
}

func TestWholeSites(t *testing.T) {
	expectations, _ := filepath.Glob(filepath.Join(*sites, "*", "expect.json"))
	if len(expectations) == 0 {
		t.Fatal("there are no sites")
	}
	for _, path := range expectations {
		var expect struct{ Carried, Flagged []string }
		text, _ := os.ReadFile(path)
		if err := json.Unmarshal(text, &expect); err != nil {
			t.Fatal(err)
		}
		var main []string
		for name := range examples {
			found, _ := filepath.Glob(filepath.Join(filepath.Dir(path), name))
			main = append(main, found...)
		}
		result, err := converted(t, main[0], "")
		if err != nil {
			t.Fatal(err)
		}
		expectAll(t, result.Corefile, expect.Carried...)
		expectAll(t, losses(result), expect.Flagged...)
		if len(expect.Flagged) == 0 && losses(result) != "" {
			t.Errorf("%s loses:\n%s", main[0], losses(result))
		}
	}
}

// expectAll takes a part that begins with ~ for one that must be absent.
func expectAll(t *testing.T, text string, parts ...string) {
	t.Helper()
	flat := strings.Join(strings.Fields(text), " ")
	for _, part := range parts {
		if part, absent := strings.CutPrefix(part, "~"); strings.Contains(flat, part) == absent {
			t.Errorf("%q should be there: %v\n%s", part, !absent, text)
		}
	}
}

func inFolder(t testing.TB, name, text string) (path, root string) {
	root = t.TempDir()
	for name, text := range map[string]string{
		name: text, "zone": "$TTL 60\n@ SOA a. b. 1 2 3 4 5\n@ NS a.\nwww A 192.0.2.1\n", "names": "a.example\nb.example\n", "hosts": "192.0.2.7 nas nas.lan\n",
	} {
		if err := os.WriteFile(filepath.Join(root, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(root, name), root
}

// example is a file, parts of its Corefile between |, and the option that is lost, if any is.
type example struct{ text, want, lost string }

const secret = "c2VjcmV0c2VjcmV0"

var examples = map[string][]example{
	"unbound.conf": {
		{"server:", "bind 127.0.0.1 ::1 clients 127.0.0.0/8 ::1|trust_anchor off|mode shadow", ""},
		{"server: interface: eth0@54 do-ip6: no access-control: 0.0.0.0/0 refuse", ".:54 { bind 192.0.2.53 clients 127.0.0.0/8 ::1|ipv6 off|~!", ""},
		{"server: interface: 0.0.0.0 access-control: ::/0 allow access-control: 127.0.0.0/8 deny", "clients !local", ""},
		{"server: interface:192.0.2.53 interface: ::1 interface-action: 192.0.2.53 allow", "bind 192.0.2.53 clients 0.0.0.0/0 ::/0|bind ::1 clients 127.0.0.0/8 ::1", ""},
		{"server: access-control: 10.0.0.0/8 allow access-control: 10.1.0.0/16 allow_cookie ip-ratelimit: 50", "rate_limit 50 } clients !10.1.0.0/16", "allow_cookie"},
		{"server: interface: ::1@853 interface: ::1 ssl-service-key: gone ssl-service-pem: gone", "~tls", "interface"},
		{"server: auto-trust-anchor-file: /var/lib/unbound/root.key val-override-date: 20260102030405", "validation_time 2026-01-02T03:04:05Z|~trust_anchor", ""},
		{`server: trust-anchor: "corp. DS 1 13 2 abcd" module-config: "dns64 validator iterator"`, "anchor-corp.key|dns64 64:ff9b::/96|~builtin", ""},
		{"server: cache-min-ttl: 9999999 cache-max-negative-ttl: 0 msg-cache-size: 1g serve-expired: no", "min_ttl 86400|max_negative_ttl 0|cache_size 1024MB|serve_stale off", ""},
		{"forward-zone: name: . forward-ssl-upstream: yes forward-addr: 2001:db8::1@853#dns.example forward-first: yes", "forward . tls://dns.example@[2001:db8::1] first", ""},
		{"server: local-data: 'ns.corp A 10.0.0.1' stub-zone: name: corp stub-host: ns.corp", "stub corp 10.0.0.1", ""},
		{"stub-zone: name: corp stub-host: ns.corp", "~stub corp", "stub-host"},
		{"server: local-zone: 10.in-addr.arpa nodefault", "not_local 10.in-addr.arpa", ""},
		{"rpz: name: f url: https://feed.example/z?key=" + secret + " rpz-action-override: passthru", "import|action allow", ""},
		{"server: response-ip: 192.0.2.0/24 redirect response-ip-data: 192.0.2.0/24 'A 10.0.0.1'", "address 192.0.2.0/24 action redirect 10.0.0.1", ""},
		{"server: cookie-secret: " + secret + " harden-dnssec-stripped: no", "recurse", "harden-dnssec-stripped"},
		{"server:\nnew-option: " + secret + " 2\nport: 54", ".:54", "unbound.conf:2: new-option"},
		{"include: gone.conf\ninclude: none*.conf", "~trust_anchor", "gone.conf"},
		{"server: local-zone: 'a}.example' static local-data: '*.b.example A 10.0.0.1'", "~policy", "local-data"},
	},
	"named.conf": {
		{"options { };", "clients 127.0.0.0/8 192.0.2.0/26 ::1 2001:db8::/64|~bind|~trust_anchor", ""},
		{"options { listen-on { 198.51.100.1; }; listen-on-v6 { none; }; };", "clients 127.0.0.0/8 198.51.100.1 ::1|~192.0.2", "localnets"},
		{"options { listen-on { 127.0.0.1; }; allow-query { any; }; };", "bind 127.0.0.1 ::1 2001:db8::53", ""},
		{"options { allow-query { none; 10/8; }; };", "clients !local", ""},
		{"options { allow-recursion { !gone; any; }; };", "clients !local", "allow-recursion"},
		{"acl a { a; }; options { allow-recursion { !key k; a; 10/8; }; blackhole { 10.1/16; }; };", "clients 10.0.0.0/8 clients !10.1.0.0/16", ""},
		{"options { allow-recursion { 10/8; }; }; zone corp { type master; file \"zone\"; };", "zone corp /", "authoritative"},
		{"options { recursion no; };", "clients !local", "recursion"},
		{"options { allow-query { 10/8; }; allow-recursion-on { 127.0.0.1; }; };", "bind 127.0.0.1 clients 10.0.0.0/8|clients !local", ""},
		{"options { forwarders port 54 { 10.0.0.1; 10.0.0.2 port 55; }; }; zone a { type forward; forwarders { }; };", "forward . 10.0.0.1:54 10.0.0.2:55 first iterate a", ""},
		{"tls t { remote-hostname \"dns.example\"; }; options { forward only; forwarders tls t { 10.0.0.1; }; dnssec-enable no; };", "forward . tls://dns.example@10.0.0.1 not_local|trust_anchor off", ""},
		{"key k { algorithm hmac-sha256; secret \"" + secret + "\"; }; server 10.0.0.1 { keys k; };\n" +
			"options { allow-query { 10/8; }; }; zone \"0/25.2.0.192.in-addr.arpa\" { type slave; masters { 10.0.0.1; }; };", "primary 10.0.0.1 key /", ""},
		{"view a { match-clients { 10/8; }; allow-query { any; }; zone z { type master; file \"zone\"; }; };\n" +
			"view b { allow-query { any; }; zone z { in-view a; }; }; view c chaos { };", "clients 10.0.0.0/8 { group a }|~view", ""},
		{"logging { category queries { default_syslog; }; }; options { max-cache-ttl PT1H30M; max-cache-size 90%; };", "querylog stdout|max_ttl 5400", ""},
		{"plugin query \"filter-aaaa.so\" { filter-aaaa-on-v4 yes; };", "type AAAA name . action nodata", "filter-aaaa-on-v4"},
		{"zone a { type master; file \"gone\"; };", "~zone a", "a is left out"},
		{"options {\nnew-option \"" + secret + "\"; };", "recurse", "named.conf:2: new-option"},
	},
	"smartdns.conf": {
		{"server 10.0.0.1:54 # one\nbind :6053", ".:6053 {|clients 0.0.0.0/0 activedns|forward . 10.0.0.1:54|~shadow", ""},
		{"server-tcp ::2\nserver tls://dns.example -host-ip 10.0.0.1\nserver-https https://10.0.0.2:444/q -host-name h.example", "forward . tcp://[::2] tls://dns.example@10.0.0.1 https://h.example@10.0.0.2:444/q", ""},
		{"server 10.0.0.1\nserver-quic 10.0.0.2\nproxy-server socks5://u:" + secret + "@h -name p", "forward . 10.0.0.1 not_local", "server-quic"},
		{"server 10.0.0.1 -whitelist-ip", "forward . 10.0.0.1", "-whitelist-ip"},
		{"server 10.0.0.1\nserver 10.0.0.2 -g x -e\nbind :53\nbind :54 -group x -force-aaaa-soa", ".:54|type AAAA name .|forward . 10.0.0.2", ""},
		{"server 10.0.0.1\nacl-enable yes\nclient-rules 10.1.0.0/16\ngroup-begin kids\nclient-rules 10.1.2.0/24\naddress /a.example/#\ngroup-end", "clients 10.1.0.0/16 clients 10.1.2.0/24 { group kids }|for kids name a.example", ""},
		{"server 10.0.0.1\nforce-AAAA-SOA yes\naddress /v6.example/-6", "type AAAA name . except v6.example", ""},
		{"server 10.0.0.1\naddress /*.a.example/#\naddress /-.b.example/#\ncname /c.example/d.example", "exact *.a.example|exact b.example|action redirect d.example", ""},
		{"server 10.0.0.1\nserver 10.0.0.2 -group x\ndomain-set -n s -f names\ndomain-rules /domain-set:s/ -n x -c none", "except a.example b.example|forward b.example 10.0.0.2", ""},
		{"server 10.0.0.1\nhosts-file hosts\nforce-qtype-SOA 28,64-65\nforce-qtype-SOA -,64\nrr-ttl 300", "nas.lan. 600 IN A 192.0.2.7|PTR nas.|type AAAA HTTPS|max_ttl 300 min_ttl 300", ""},
	},
}

func TestExamples(t *testing.T) {
	for name, examples := range examples {
		for _, e := range examples {
			path, root := inFolder(t, name, e.text)
			result, err := converted(t, path, root)
			if err != nil {
				t.Errorf("%s: %v", e.text, err)
				continue
			}
			var told strings.Builder
			result.Tell(&told)
			_, body, _ := strings.Cut(result.Corefile, "\n\n")
			expectAll(t, body, strings.Split(e.want, "|")...)
			expectAll(t, result.Corefile+told.String(), "~"+secret)
			if lost := losses(result); !strings.Contains(lost, e.lost) || e.lost == "" && lost != "" {
				t.Errorf("%s: lost %q, want %q", e.text, lost, e.lost)
			}
		}
	}
}

func TestMistakesAreNamedByLine(t *testing.T) {
	for _, e := range []example{
		{"unbound.conf", "server:\nport: \"53", "unbound.conf:2: a quote"},
		{"unbound.conf", "server:\naccess-control: 10.0.0.0/33 refuse", "unbound.conf:2: access-control"},
		{"unbound.conf", "server:\nport:\nverbosity: 1", "unbound.conf:2: port lacks a value"},
		{"unbound.conf", "\ninclude: *.conf", "unbound.conf:2: /"},
		{"named.conf", "options {\nport 53\n};", "named.conf:2: this statement lacks its ;"},
		{"named.conf", "\noptions {\nport 53;", "named.conf:2: this { is never closed"},
		{"named.conf", "options " + strings.Repeat("{", 1000), "nested"},
		{"Corefile", ".:53 {\nbind 127.0.0.1:53\n}", "is not the configuration"},
	} {
		path, root := inFolder(t, e.text, e.want)
		if _, err := converted(t, path, root); err == nil || !strings.Contains(err.Error(), e.lost) {
			t.Errorf("%q: got %v, want %s", e.want, err, e.lost)
		}
	}
}

func TestALongListGetsAFile(t *testing.T) {
	var text strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&text, "local-zone: ad%d.example redirect\nlocal-data: 'ad%[1]d.example A 0.0.0.0'\nlocal-data: 'h%[1]d.example A 10.0.0.1'\n", i)
	}
	path, root := inFolder(t, "unbound.conf", text.String())
	result, err := converted(t, path, root)
	if err != nil || len(result.Corefile) > 2000 || len(result.Files) != 2 || strings.Count(result.Files[0].Text+result.Files[1].Text, "\n") != 4000 {
		t.Errorf("%v, %d files\n%.2000s", err, len(result.Files), result.Corefile)
	}
}

// fuzz holds that whatever is converted can run, and that no text of the source leaves its line.
func fuzz(f *testing.F, name string) {
	for _, e := range examples[name] {
		f.Add(e.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "..") { // it could lead out of the folder
			return
		}
		path, root := inFolder(t, name, text)
		result, _ := converted(t, path, root)
		for line := range strings.Lines(result.Corefile) {
			if line[0] != '#' && line[0] != ' ' && !outerLine.MatchString(line) {
				t.Errorf("%q stands outside the server blocks", line)
			}
		}
	})
}

var outerLine = regexp.MustCompile(`^(((\w+://)?\.:\d+ )+\{|\}|)\n$`)

func FuzzUnbound(f *testing.F)  { fuzz(f, "unbound.conf") }
func FuzzBIND(f *testing.F)     { fuzz(f, "named.conf") }
func FuzzSmartDNS(f *testing.F) { fuzz(f, "smartdns.conf") }
