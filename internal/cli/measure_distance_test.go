package cli

import (
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet/replicaworld"
	"github.com/activedns/activedns/measure/distance"
)

// serveReplicas puts a world's resolver on loopback, and returns its address.
func serveReplicas(t *testing.T, world *replicaworld.World) string {
	t.Helper()
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	go dns.ActivateAndServe(nil, conn, dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) { //nolint:errcheck // it ends with the socket
		if reply, err := world.Exchange(t.Context(), dnsclient.Server{}, query); err == nil {
			_ = w.WriteMsg(reply)
		}
	}))
	return conn.LocalAddr().String()
}

func runDistance(t *testing.T, args ...string) (stdout, stderr string, status int) {
	t.Helper()
	var out, errOut strings.Builder
	status = run(t.Context(), append([]string{"measure", "distance"}, args...), nil, &out, &errOut)
	return out.String(), errOut.String(), status
}

func TestDistanceOnSockets(t *testing.T) {
	world, dir := replicaworld.New(1), t.TempDir()
	hosts, list, page := world.Testbed(3), filepath.Join(dir, "hosts.txt"), filepath.Join(dir, "report.html")
	if err := os.WriteFile(list, []byte(hosts[2].String()+"\r\nmissing.example\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	args := []string{
		hosts[0].String(), hosts[1].String(), "--hosts", list, "--resolver", serveReplicas(t, world), "--allow", "240.0.0.0/4",
		"--provider", "dense.example,metro.example,sloppy.example=loose", "--provider", "regions.example=voter",
		"--rate", "1000", "--cache", filepath.Join(dir, "cache.json"), "--json", "--html", page,
	}
	var cold, warm distance.Result
	for _, result := range []*distance.Result{&cold, &warm} {
		stdout, stderr, status := runDistance(t, args...)
		if err := json.Unmarshal([]byte(stdout), result); err != nil || status != 0 || strings.Contains(stdout, "null") {
			t.Fatalf("status %d, %v\n%s%s", status, err, stdout, stderr)
		}
	}
	if cold.Completed != 2 || !strings.Contains(cold.Hosts[2].Error, "does not exist") {
		t.Fatalf("the first run: %+v", cold)
	}
	if warm.CachedAnswers == 0 || warm.Providers[0].Queries != 0 || warm.Hosts[1].Length != cold.Hosts[1].Length {
		t.Errorf("the second run: %+v", warm)
	}
	if text, err := os.ReadFile(page); err != nil || !strings.Contains(string(text), "<img") {
		t.Errorf("the page has no plot: %v", err)
	}
}

func TestDistanceRefusesBadArguments(t *testing.T) {
	own := " --no-cache --resolver " + serveReplicas(t, replicaworld.New(1))
	for args, want := range map[string]string{
		own:                                      "name an origin",
		"a.example" + own:                        "name an origin",
		"a.example 300.1.1.1" + own:              `"300.1.1.1" is not`,
		"10.0.0.1 a.example" + own:               "private or special-purpose",
		"a.example --hosts absent" + own:         "--hosts: open absent",
		"a.example b.example --cache file" + own: "cannot go with --no-cache",
		"--sim a.example":                        "takes no others",
		"--sim --cache file":                     "cannot go with --sim",
		"--sim --rounds 0":                       "rounds is 0",
	} {
		if stdout, stderr, status := runDistance(t, strings.Fields(args)...); status != 1 || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d\n%s%s", args, status, stdout, stderr)
		}
	}
}
