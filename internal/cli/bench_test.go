package cli

import (
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/testenv"
)

func runBench(t *testing.T, stdin string, args ...string) (stdout, stderr string, status int) {
	var out, errOut strings.Builder
	status = run(t.Context(), append([]string{"bench"}, args...), strings.NewReader(stdin), &out, &errOut)
	return out.String(), errOut.String(), status
}

func TestBenchRefusesBadArguments(t *testing.T) {
	const one = "--names - --resolver a=127.0.0.1:9 "
	t.Chdir(t.TempDir())
	if err := os.WriteFile("top.txt", []byte("example.com\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for args, want := range map[string]string{
		"":                                  "--names",
		"--names -":                         "--resolver",
		"top.txt":                           "write it as",
		one + "a=127.0.0.2:9":               `two are called "a"`,
		one + "--resolver b=nowhere":        "nowhere",
		one + "--rate NaN":                  "--rate",
		one + "--limit 0":                   "--limit",
		one + "--allow 10/8":                "--allow",
		one + "--csv /no/such/file":         "--csv",
		one:                                 "--names",
		one + "--names *.txt --csv top.txt": "--csv would overwrite top.txt",
		one + "--csv x --html ./x":          "would overwrite",
		one + "--sim":                       "cannot go with --sim",
	} {
		if stdout, stderr, status := runBench(t, "", strings.Fields(args)...); status != 1 || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%q: status %d and %q, want %q", args, status, stderr, want)
		}
	}
}

// The namespace has no web server, and nothing on the second resolver's port.
func TestBenchOnSockets(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	conn, err := net.ListenPacket("udp4", "127.0.0.1:5353")
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	go func() {
		_ = dns.ActivateAndServe(nil, conn, dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
			reply := new(dns.Msg).SetReply(query)
			reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: query.Question[0].Name, Rrtype: dns.TypeA, Class: dns.ClassINET}, A: net.IPv4(127, 0, 0, 7)}}
			_ = w.WriteMsg(reply)
		}))
	}()
	const names = "\ufeff# top\r\nA.example.\r\n\r\nb.example"
	path := filepath.Join(t.TempDir(), "answers.csv")
	args := []string{"--names", "-", "--resolver", "up=127.0.0.1:5353", "--resolver", "down=127.0.0.1:5354", "--json", "--csv", path}
	if _, stderr, status := runBench(t, names, args...); status != 1 || !strings.Contains(stderr, "--allow") {
		t.Errorf("without --allow: status %d and %q", status, stderr)
	}

	stdout, stderr, status := runBench(t, names, append(args, "--allow", "127.0.0.0/8")...)
	var result struct{ Resolvers []map[string]json.RawMessage }
	if err := json.Unmarshal([]byte(stdout), &result); err != nil || status != 0 || len(result.Resolvers) != 1 || !strings.Contains(stderr, "down (") {
		t.Fatalf("status %d (%v)\n%s%s", status, err, stdout, stderr)
	}
	for _, field := range []string{"service_rtt_ms", "query_time_ms", "total_ms"} {
		var m struct{ P25, P50, P75, Avg float64 }
		if err := json.Unmarshal(result.Resolvers[0][field], &m); err != nil || min(m.P25, m.P50, m.P75, m.Avg) <= 0 {
			t.Errorf("%s is %+v (%v)", field, m, err)
		}
	}
	if rows, err := os.ReadFile(path); err != nil || !strings.Contains(string(rows), "\na.example,up,cold,true,127.0.0.7,") {
		t.Errorf("the CSV is:\n%s(%v)", rows, err)
	}
}
