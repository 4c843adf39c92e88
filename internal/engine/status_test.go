package engine_test

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/testenv"
)

func TestStatusNamesASeedOrASourceThatIsMissing(t *testing.T) {
	cfg := engine.DefaultConfig()
	seed := filepath.Join(t.TempDir(), "names.txt")
	cfg.Storage.Dir, cfg.Resolvers, cfg.Names.Seeds = t.TempDir(), nil, []string{seed}
	cfg.Sources = []netip.Addr{netip.MustParseAddr("203.0.113.77")}
	e := admin.NewSite(engine.Start(cfg, nil, hostOf(environ.Env{Now: time.Now})))
	defer e.Stop()
	await := func(wanted ...string) {
		t.Helper()
		for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(10 * time.Millisecond) {
			problems := e.Status().Problems
			if slices.EqualFunc(problems, wanted, strings.Contains) {
				return
			}
			if time.Now().After(deadline) {
				t.Fatalf("the problems are %q, want those of %q", problems, wanted)
			}
		}
	}
	await(seed, "203.0.113.77")

	if err := os.WriteFile(seed, []byte("printer.lan\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	e.Reload(cfg, nil)
	await("203.0.113.77")
}

func TestANewFleetDoesNotStartSuspended(t *testing.T) {
	e := startOn(t, simnet.New(simnet.Options{}), testenv.Redis(t), t.TempDir())
	defer e.Stop()
	for _, family := range e.Status().Families {
		if family.Suspended || family.ICMPFault || family.TCPFault {
			t.Errorf("before any probe, the status has %+v", family)
		}
	}
}
