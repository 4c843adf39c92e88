package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire/wiretest"
)

func TestTheCommandRunsOnTheCampus(t *testing.T) {
	wiretest.Start(t, simnet.New(simnet.Options{})) // skips where the machine cannot
	list := filepath.Join(t.TempDir(), "names.txt")
	if err := os.WriteFile(list, []byte("\ufeffwww.example.com\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	const script = `grep -q sim0 /proc/net/dev && grep -qx www.example.com "$SIM_NAMES" && grep -qF "$SIM_CA" "$SIM_COREFILE" && exit 7`
	var exit *exec.ExitError
	if err := run(list, 1, []string{"sh", "-c", script}); !errors.As(err, &exit) || exit.ExitCode() != 7 {
		t.Errorf("got %v, want the command's own status of 7", err)
	}
}
