package wiretest

import (
	"net"
	"os"
	"testing"

	"github.com/activedns/activedns/internal/simnet"
)

func TestStartGivesACampusAndItsFiles(t *testing.T) {
	w := simnet.New(simnet.Options{})
	n, files := Start(t, w)
	if hints, err := os.ReadFile(files.Hints); err != nil || string(hints) != w.RootHints() {
		t.Errorf("the hints are %q, %v", hints, err)
	}
	err := os.ErrNotExist
	Inside(t, n, func() { _, err = net.InterfaceByName("sim0") })
	if err != nil {
		t.Errorf("the campus has no link: %v", err)
	}
}
