package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// programVar holds the path of a program that is already built.
const programVar = "ACTIVEDNS_PROGRAM"

// Command is exec.Command for a process that must not outlive this one. On
// Linux the kernel ends it even if the test is killed or times out.
func Command(path string, args ...string) *exec.Cmd {
	cmd := exec.Command(path, args...)
	tie(cmd)
	return cmd
}

// Start starts cmd, and kills it when the test ends.
func Start(t testing.TB, cmd *exec.Cmd) {
	t.Helper()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
}

// Program builds activedns and returns its path, which lasts as long as t. Call
// it once and share the path among subtests. If ACTIVEDNS_PROGRAM names a built
// program, that one is used.
func Program(t testing.TB) string {
	t.Helper()
	if path := os.Getenv(programVar); path != "" {
		return path
	}
	path := filepath.Join(t.TempDir(), "activedns")
	build := Command(Need(t, "go"), "build", "-buildvcs=false", "-o", path, "github.com/activedns/activedns/cmd/activedns")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, out)
	}
	return path
}
