package cli

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/testenv"
)

func runPools(t *testing.T, args string) (stdout, stderr string, status int) {
	t.Helper()
	var out, errOut strings.Builder
	status = run(t.Context(), strings.Fields("measure pools "+args), nil, &out, &errOut)
	return out.String(), errOut.String(), status
}

func TestPoolsLogGivesTheSameResult(t *testing.T) {
	t.Chdir(t.TempDir())
	const sim = "--sim --probes 300 --json"
	live, stderr, status := runPools(t, sim+" --log run.jsonl --html run.html")
	if again, _, _ := runPools(t, sim); status != 0 || again != live || strings.Contains(live, "null") {
		t.Fatalf("status %d, or two runs differ, or there is a null: %s", status, stderr)
	}
	saved, _, _ := runPools(t, "--from run.jsonl --json")
	var results [2]struct {
		Simulated       bool
		Counts, Classes map[string]int
		Vantages        [][]string
	}
	for i, text := range []string{live, saved} {
		if err := json.Unmarshal([]byte(text), &results[i]); err != nil {
			t.Fatal(err)
		}
	}
	if !results[0].Simulated || results[0].Counts["pairs"] == 0 || !reflect.DeepEqual(results[0], results[1]) {
		t.Errorf("the run gave %+v, and its log %+v", results[0], results[1])
	}
	if page, _ := os.ReadFile("run.html"); strings.Count(string(page), "<img") != 4 || !strings.Contains(string(page), "simulated") {
		t.Error("the page lacks its four plots, or does not say that it is simulated")
	}
}

func TestPoolsProbesAPresetByDefault(t *testing.T) {
	var p poolsParts
	cmd := new(cobra.Command)
	p.addProber(cmd)
	p.zone = "pools.example.com"
	if err := p.checkProber(cmd); err != nil || len(p.prober.Resolvers) != 17 {
		t.Errorf("got %v, %v", p.prober.Resolvers, err)
	}
}

// It is sealed because the server takes port 53.
func TestPoolsRefusals(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	t.Chdir(t.TempDir())
	if err := os.WriteFile("old", []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	const zone = "--zone pools.example.com --ns ns.example.com "
	const whole = zone + "--resolver 127.0.0.1:5300 "
	for args, want := range map[string]string{
		"":                                       "give --zone and --ns",
		"--zone example.com --resolver ::1":      "give --ns",
		"--sim --zone example.com":               "cannot go with --sim",
		"--sim --probes 0 --log new":             "from 1 to 10000",
		"--from old --rate 3":                    "cannot go with --from",
		"--from old":                             "old: it is not a log",
		"--from old --html ./old":                "would overwrite old",
		"--sim --log new --html ./new":           "would overwrite new",
		"serve " + zone:                          "write it as",
		"probe --log new":                        "write it as",
		zone + "--preset mars":                   "want world or china",
		zone + "--preset china --resolver ::1":   "not both",
		whole + "--mmdb old":                     "not an unpacked MaxMind-format file",
		whole + "--log old":                      "never written over",
		whole + "--log new --listen here":        "not IP, IP:PORT or :PORT",
		whole + "--log new --probes 1":           "no resolver could resolve a probe (127.0.0.1:5300: ",
		"serve " + zone + "--log new --listen :": "not IP, IP:PORT or :PORT",
	} {
		if stdout, stderr, status := runPools(t, args); status != 1 || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d with %q, want %q", args, status, stderr, want)
		}
		files, _ := filepath.Glob("*")
		if old, _ := os.ReadFile("old"); len(files) != 1 || string(old) != "precious" {
			t.Fatalf("%s: left %v, with %q in the old one", args, files, old)
		}
	}
}
