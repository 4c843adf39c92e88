// Package host holds what the directives of one process share: the state
// directory, and the recursors, policies and other things that are running.
package host

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"

	"github.com/coredns/caddy"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/policy"
)

// Policies holds the policy stage of each running server block that has one.
var Policies Shared[*policy.Stage]

type stateDirKey struct{}

// SetStateDir names the state directory for the directives that are set up later.
func SetStateDir(c *caddy.Controller, dir string) {
	c.Set(stateDirKey{}, dir)
}

// StateDir returns the directory that the Corefile names, or else the user's.
// It may not exist.
func StateDir(c *caddy.Controller) string {
	if dir, ok := c.Get(stateDirKey{}).(string); ok {
		return dir
	}
	return userStateDir()
}

func userStateDir() string {
	// systemd sets this for a unit with StateDirectory=.
	if dirs := filepath.SplitList(os.Getenv("STATE_DIRECTORY")); len(dirs) > 0 {
		return dirs[0]
	}
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "activedns")
	}
	home, err := os.UserHomeDir()
	switch {
	case err != nil:
		return "/var/lib/activedns"
	case runtime.GOOS == "darwin":
		return filepath.Join(home, "Library", "Application Support", "activedns")
	default:
		return filepath.Join(home, ".local", "state", "activedns")
	}
}

// Recursor is what an operator can ask of a running recursor.
type Recursor interface {
	// Flush drops a name, or all names below it too, and counts what it dropped.
	Flush(name string, subtree bool) int
	// Delegation returns the NS records and the glue by which a zone has been found.
	Delegation(zone string) []dns.RR
	// Problem is a sentence for the operator, or empty when all is well.
	Problem() string
	// Zones reports on those that it does not look for at the root.
	Zones() []campus.Status
}

var running struct {
	sync.Mutex
	recursors []*Recursor
}

// AddRecursor lists r among the running recursors until remove is called.
func AddRecursor(r Recursor) (remove func()) {
	running.Lock()
	defer running.Unlock()
	running.recursors = append(running.recursors, &r)
	return func() {
		running.Lock()
		defer running.Unlock()
		running.recursors = slices.DeleteFunc(running.recursors, func(other *Recursor) bool { return other == &r })
	}
}

// Recursors returns the running recursors, the oldest first.
func Recursors() []Recursor {
	running.Lock()
	defer running.Unlock()
	all := make([]Recursor, len(running.recursors))
	for i, r := range running.recursors {
		all[i] = *r
	}
	return all
}

var onInsecure = func([]string) {}

// OnInsecure is for the init function of the directive that validates.
func OnInsecure(set func(names []string)) { onInsecure = set }

// SetInsecure gives every recursor the negative trust anchors that an operator has ordered.
func SetInsecure(names []string) { onInsecure(names) }
