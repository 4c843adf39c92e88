// Package deploy checks the files under deploy with the tools that read them.
// The checks that need the running program are in test/program.
package deploy

import (
	"debug/elf"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/activedns/activedns/internal/testenv"
)

const deploy = "../../deploy"

var release = flag.Bool("release", false, "run TestRelease, which compiles everything three more times")

func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := testenv.Command(program, args...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", program, args, err, output)
	}
	return string(output)
}

func read(t *testing.T, file string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(deploy, file))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestAlerts(t *testing.T) {
	promtool := testenv.Need(t, "promtool")
	run(t, deploy+"/prometheus", promtool, "check", "config", "prometheus.yml")
	run(t, deploy+"/prometheus", promtool, "test", "rules", "alerts_test.yml")
	cases, docs := read(t, "prometheus/alerts_test.yml"), read(t, "../docs/operate/alerts.md")
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(read(t, "prometheus/alerts.yml"), -1) {
		if !strings.Contains(cases, "alertname: "+alert[1]+"\n") || !strings.Contains(docs, "`"+alert[1]+"`") {
			t.Errorf("%s lacks a test, or its line in the docs", alert[1])
		}
	}
}

// TestGrafana has promtool read each panel's queries, as recording rules.
func TestGrafana(t *testing.T) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal([]byte(read(t, "grafana/activedns.json")), &dashboard); err != nil {
		t.Fatal(err)
	}
	rules, count := "groups:\n- name: panels\n  rules:\n", 0
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			count++
			rules += fmt.Sprintf("  - {record: query%d, expr: %q}\n", count, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "rules.yml"), []byte(rules), 0o600); err != nil || count == 0 {
		t.Fatalf("%d queries: %v", count, err)
	}
	run(t, dir, testenv.Need(t, "promtool"), "check", "rules", "rules.yml")
}

// TestCompose needs no container engine.
func TestCompose(t *testing.T) {
	t.Setenv("GRAFANA_PASSWORD", "for the test")
	run(t, deploy+"/compose", testenv.Need(t, "docker-compose"), "-f", "compose.yaml", "config", "--quiet")
	// Docker would make an empty directory in place of a missing file.
	mounts := regexp.MustCompile(`(?m)^ +- (\.[^:]*):/`).FindAllStringSubmatch(read(t, "compose/compose.yaml"), -1)
	if len(mounts) == 0 {
		t.Fatal("nothing is mounted")
	}
	for _, mount := range mounts {
		if _, err := os.Stat(filepath.Join(deploy, "compose", mount[1])); err != nil {
			t.Error(err)
		}
	}
}

func TestReleaseRefusesOtherMachines(t *testing.T) {
	output, err := testenv.Command(testenv.Need(t, "bash"), deploy+"/release.sh", "amd64", "vax").CombinedOutput()
	if err == nil || !strings.Contains(string(output), `"vax" is not amd64 or arm64`) {
		t.Errorf("%v: %s", err, output)
	}
}

func TestRelease(t *testing.T) {
	if !*release {
		t.Skip("this test takes minutes, and runs with -release")
	}
	dist, dpkg := t.TempDir(), testenv.Need(t, "dpkg-deb")
	t.Setenv("DIST", dist)
	run(t, deploy, "./release.sh")
	run(t, dist, "sha256sum", "--check", "SHA256SUMS")
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		debs, _ := filepath.Glob(filepath.Join(dist, "activedns_*_"+arch+".deb"))
		if len(debs) != 1 {
			t.Fatalf("the packages for %s are %v", arch, debs)
		}
		run(t, dist, dpkg, "--extract", debs[0], arch)
		run(t, dist, "cmp", "activedns-linux-"+arch, arch+"/usr/bin/activedns")
		program, err := elf.Open(filepath.Join(dist, "activedns-linux-"+arch))
		if err != nil {
			t.Fatal(err)
		}
		if program.Machine != machine || program.Section(".interp") != nil {
			t.Errorf("the program for %s is for %v, or is not static", arch, program.Machine)
		}
		_ = program.Close()
	}
	run(t, deploy+"/..", "env", "GOOS=darwin", "GOARCH=arm64", "CGO_ENABLED=0", "go", "build", "-race=false", "./...")
}
