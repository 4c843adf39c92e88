// Package testenv gives tests what they need from the machine: root, other
// programs, a Redis, the built program and a sealed network. A test that cannot
// have one of them skips and says why. With CI=true it fails instead.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

// Need returns the path of a program.
func Need(t testing.TB, program string) string {
	t.Helper()
	// Debian keeps servers in /usr/sbin, which is on root's path alone.
	for _, name := range []string{program, filepath.Join("/usr/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Lack(t, "the program "+program)
	return ""
}

// NeedRoot lets the test go on only as root on Linux.
func NeedRoot(t testing.TB) {
	t.Helper()
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		Lack(t, "root on Linux")
	}
}

// Lack ends a test that cannot run without what.
func Lack(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("this test needs %s", what)
	}
	t.Skipf("this test needs %s", what)
}
