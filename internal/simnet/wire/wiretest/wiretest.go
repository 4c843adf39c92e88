// Package wiretest starts a world on real sockets for a test.
package wiretest

import (
	"errors"
	"io/fs"
	"testing"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire"
	"github.com/activedns/activedns/internal/testenv"
)

// Start puts w on real sockets until the test ends. Where the machine cannot do
// that, the test skips, or fails with CI=true.
func Start(t testing.TB, w *simnet.World) (*wire.Net, wire.Files) {
	t.Helper()
	testenv.NeedRoot(t)
	testenv.Need(t, "ip")
	n, err := wire.Start(w)
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist) {
		testenv.Lack(t, "network namespaces and TUN devices: "+err.Error())
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.Close)
	files, err := n.WriteFiles(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	return n, files
}

// Inside calls f on the campus, as Net.Inside does. f may end the test.
func Inside(t testing.TB, n *wire.Net, f func()) {
	t.Helper()
	if err := n.Inside(func() error { f(); return nil }); err != nil {
		t.Fatal(err)
	}
}
