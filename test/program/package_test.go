package program

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/activedns/activedns/internal/testenv"
)

// debianPackage unpacks a package, and runs its program as the unit would. Installing it
// would change this machine.
func debianPackage(t *testing.T, program string) {
	dpkg, analyze, setpriv := testenv.Need(t, "dpkg-deb"), testenv.Need(t, "systemd-analyze"), testenv.Need(t, "setpriv")
	root := t.TempDir()
	must(t, os.Chmod(filepath.Dir(root), 0o755))
	deb := run(t, checkout, "deploy/debian/package.sh", program, runtime.GOARCH, t.TempDir())
	run(t, root, dpkg, "--raw-extract", deb, root)
	run(t, root, "md5sum", "--check", "DEBIAN/md5sums")
	run(t, root, "sh", "-ec", "for script in DEBIAN/post* DEBIAN/pre*; do sh -n $script; done")

	if !strings.Contains(read(t, root, "usr/share/doc/activedns/reference/options.md"), "cache_size") {
		t.Error("the manual lacks the options")
	}
	unit := strings.NewReplacer(" /etc/", " "+root+"/etc/", "=/usr/bin/", "="+root+"/usr/bin/").
		Replace(read(t, root, "lib/systemd/system/activedns.service"))
	unitFile := write(t, filepath.Join(root, "activedns.service"), unit)
	must(t, os.Chmod(unitFile, 0o644))
	// It only warns of a setting that it does not know.
	expectOutput(t, `^$`, 0, analyze, "verify", "--man=no", "--recursive-errors=no", unitFile)
	expectOutput(t, `exposure level`, 0, analyze, "security", "--offline=true", "--threshold=20", unitFile)
	setting := func(name string) string {
		var values []string
		for _, match := range regexp.MustCompile(`(?m)^`+name+`=(.*)`).FindAllStringSubmatch(unit, -1) {
			values = append(values, match[1])
		}
		return strings.Join(values, " ")
	}
	for _, name := range []string{"CapabilityBoundingSet", "AmbientCapabilities"} {
		if setting(name) != "CAP_NET_BIND_SERVICE CAP_NET_RAW" {
			t.Errorf("%s is %q", name, setting(name))
		}
	}

	const nobody, caps = 65534, "-all,+net_bind_service,+net_raw"
	state, corefile := filepath.Join(root, "state"), filepath.Join(root, "etc/activedns/Corefile")
	must(t, os.Mkdir(state, 0o700))
	must(t, os.Chown(state, nobody, nobody))
	write(t, corefile, strings.ReplaceAll(read(t, corefile), "/var/lib/activedns", state))
	t.Chdir(root)
	asUnit := func(name string) []string {
		return append([]string{
			fmt.Sprint("--reuid=", nobody), fmt.Sprint("--regid=", nobody), "--clear-groups", "--no-new-privs", "--pdeathsig=KILL",
			"--bounding-set=" + caps, "--inh-caps=" + caps, "--ambient-caps=" + caps,
		}, strings.Fields(setting(name))...)
	}
	expectOutput(t, `no mistakes`, 0, setpriv, asUnit("ExecStartPre")...)
	p := start(t, setpriv, asUnit("ExecStart")...)
	p.await(`activedns is serving`)
	expectAnswer(t, "localhost", "127.0.0.1")
	packaged := filepath.Join(root, "usr/bin/activedns")
	expectOutput(t, `(?s)Mode +shadow.*Fast lane +on.*ping \(raw\)`, 0, packaged, "status")
	expectOutput(t, ``, 0, packaged, "flush", "example.com")
	expectOutput(t, `no mistakes`, 0, setpriv, asUnit("ExecStartPre")...) // a reload checks beside the running server
	must(t, p.Process.Signal(syscall.SIGHUP))
	p.await(`Reloading complete`)
	expectAnswer(t, "localhost", "127.0.0.1")
	p.terminate()
	if _, err := os.Stat(filepath.Join(state, "admin.token")); err != nil {
		t.Error(err)
	}
}

// healthCheck runs that of the Dockerfile against each Corefile for a container.
func healthCheck(t *testing.T, program string) {
	match := regexp.MustCompile(`(?m)^HEALTHCHECK .* CMD \["/activedns", "(.*)"\]$`).FindStringSubmatch(read(t, checkout, "Dockerfile"))
	if match == nil {
		t.Fatal("the Dockerfile has no health check")
	}
	args := strings.Split(match[1], `", "`)
	for _, corefile := range []string{"deploy/docker/Corefile", "deploy/compose/Corefile"} {
		d := startDocumented(t, program, read(t, checkout, corefile))
		expectOutput(t, ``, 0, program, args...)
		d.terminate()
		expectOutput(t, `no server answers`, 1, program, args...)
	}
}
