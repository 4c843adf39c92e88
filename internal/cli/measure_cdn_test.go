package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/testenv"
)

func runCDN(ctx context.Context, stdin string, args ...string) (stdout, stderr string, status int) {
	var out, errOut strings.Builder
	status = run(ctx, append([]string{"measure", "cdn"}, args...), strings.NewReader(stdin), &out, &errOut)
	return out.String(), errOut.String(), status
}

func TestMeasureCDNSimulated(t *testing.T) {
	t.Chdir(t.TempDir())
	first, _, status := runCDN(t.Context(), "", "--sim", "--json")
	if again, _, _ := runCDN(t.Context(), "", "--sim", "--json"); status != 0 || again != first || !json.Valid([]byte(first)) || strings.Contains(first, "null") {
		t.Errorf("status %d; two runs are the same: %v; %.300s", status, again == first, first)
	}
	for _, want := range []string{"needs a second run", "0 worse, 0 better, 28 alike", "3 worse, 0 better, 25 alike"} {
		stdout, stderr, _ := runCDN(t.Context(), "", "--sim", "--append", "runs")
		if !strings.Contains(stdout, want) || !strings.Contains(stdout, "simulated") || !strings.Contains(stdout, "blocked: barred") {
			t.Errorf("want %q in:\n%s%s", want, stdout, stderr)
		}
	}

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if stdout, stderr, status := runCDN(ended, "", "--sim", "--append", "runs"); status != 1 || !strings.Contains(stdout, "partial") || !strings.Contains(stderr, "not added") {
		t.Errorf("interrupted: status %d:\n%s%s", status, stdout, stderr)
	}
	stdout, stderr, _ := runCDN(t.Context(), "", "--history", "runs", "--html", "page")
	if page, _ := os.ReadFile("page"); !strings.Contains(stdout, "3 runs") || strings.Count(string(page), "<img") != 7 {
		t.Errorf("a page of %d bytes, and:\n%s%s", len(page), stdout, stderr)
	}
}

// It is sealed so that a check that breaks cannot send anything.
func TestMeasureCDNBadArguments(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	t.Chdir(t.TempDir())
	const newer = `{"format":2,"kind":"measure cdn"}`
	if err := os.WriteFile("newer", []byte(newer), 0o600); err != nil {
		t.Fatal(err)
	}
	for args, want := range map[string]string{
		"":                              "give --names",
		"top.txt":                       "write it as",
		"--sim --names x":               "cannot go with --sim",
		"--sim --sites 0":               "--sites 0: want",
		"--sim --limit -1":              "--limit -1: want",
		"--sim --rate NaN":              "--rate NaN: want",
		"--sim --append no/such":        "cannot write",
		"--sim --append newer":          "format 2",
		"--sim --append x --html ./x":   "would overwrite",
		"--history newer --names x":     "cannot go with --names",
		"--history absent":              "no run in absent",
		"--names - --cdn acme.net":      "want LABEL=DOMAIN",
		"--names - --resolver nonsense": "want system,",
		"--names - --resolver a=127.0.0.1,127.0.0.2":              "one IPv4 and one IPv6",
		"--names - --resolver a=127.0.0.1 --resolver a=127.0.0.2": "two are called",
		"--names - --resolver a=127.0.0.1":                        "a: at 127.0.0.1 its port is closed",
		"--names absent --resolver a=127.0.0.1":                   "absent",
	} {
		if stdout, stderr, status := runCDN(t.Context(), "www.example.com\n", strings.Fields(args)...); status != 1 || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d, want %q in: %s%s", args, status, want, stdout, stderr)
		}
	}
	if text, _ := os.ReadFile("newer"); string(text) != newer {
		t.Errorf("a newer file became %s", text)
	}
}

func TestMeasureCDNInput(t *testing.T) {
	for text, want := range map[string]string{
		"Quad9":                                 "[Quad9 9.9.9.9 Quad9 2620:fe::fe]",
		"ours = 192.0.2.1:54 , [2001:db8::1]":   "[ours 192.0.2.1:54 ours 2001:db8::1]",
		"https://dns.example@192.0.2.1/q?id=me": "[https://dns.example@192.0.2.1/q?id=me https://dns.example/q?id=me]",
	} {
		servers, err := parseCDNResolver(text)
		var got []string
		for _, server := range servers {
			got = append(got, server.Label, server.String())
		}
		if fmt.Sprint(got) != want {
			t.Errorf("%s: got %v and %v, want %s", text, got, err, want)
		}
	}
	cmd := newMeasureCDNCommand()
	cmd.SetErr(new(strings.Builder))
	for text, want := range map[string]string{"a=10.0.0.53": "[wiki.corp example.com]", "google": "[example.com]"} {
		resolvers, _ := cdnResolvers(cmd, []string{text})
		if names, err := cdnNames(cmd, []string{"wiki.corp", "example.com"}, resolvers); fmt.Sprint(names) != want {
			t.Errorf("%s would be asked for %v (%v), want %s", text, names, err, want)
		}
	}
}

// serveCDN answers as a resolver that gives one edge for every site.
func serveCDN(t *testing.T, addr, edge string) {
	conn, err := net.ListenPacket("udp", addr+":53")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	server := dns.Server{PacketConn: conn, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply, name := new(dns.Msg).SetReply(query), query.Question[0].Name
		if site, ok := strings.CutSuffix(name, ".example.com."); ok {
			alias := &dns.CNAME{Hdr: dns.RR_Header{Name: name, Rrtype: dns.TypeCNAME, Class: dns.ClassINET}, Target: site + ".edgekey.net."}
			reply.Answer, name = append(reply.Answer, alias), alias.Target
		}
		if query.Question[0].Qtype == dns.TypeA {
			reply.Answer = append(reply.Answer, &dns.A{Hdr: dns.RR_Header{Name: name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 20}, A: net.ParseIP(edge)})
		}
		_ = w.WriteMsg(reply)
	})}
	go func() { _ = server.ActivateAndServe() }()
}

func TestMeasureCDNOnSockets(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	edges, err := net.Listen("tcp4", ":443")
	if err != nil {
		t.Fatal(err)
	}
	defer edges.Close()
	serveCDN(t, "127.0.0.1", "127.0.1.1")
	serveCDN(t, "127.0.0.2", "127.0.1.2")
	stdout, stderr, _ := runCDN(t.Context(), "\ufeff1,A.example.com.\r\n2,b.example.com\r\n", "--names", "-", "--json", "--allow", "127.0.0.0/8",
		"--resolver", "shut=127.0.0.3", "--resolver", "one=127.0.0.1,::1", "--resolver", "two=127.0.0.2", "--append", filepath.Join(t.TempDir(), "runs"))
	var result struct {
		Blocked []struct{ Name string }
		Pairs   []struct {
			CDN, Family, Resolver string
			Sites                 []struct{ Target, Edge string }
		}
	}
	const want = "{[{shut}] [{Akamai ipv4 one [{a.edgekey.net 127.0.1.1} {b.edgekey.net 127.0.1.1}]} {Akamai ipv4 two [{a.edgekey.net 127.0.1.2} {b.edgekey.net 127.0.1.2}]}]}"
	if err := json.Unmarshal([]byte(stdout), &result); err != nil || fmt.Sprint(result) != want {
		t.Errorf("got %v (%v), want %s\n%s", result, err, want, stderr)
	}
}
