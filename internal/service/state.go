// Package service is the process as its supervisor and its successor see it: the sockets
// that outlive it, its notices to systemd, and whether it wants queries.
package service

import (
	"fmt"
	"sync/atomic"
	"time"
)

// Draining is set while the server asks routers to send it no more queries.
var Draining atomic.Bool

// Attempt is how the last try at something went.
type Attempt struct {
	what    string
	failure atomic.Pointer[string]
}

// The attempts that status tells of.
var (
	LastReload  = Attempt{what: "reload failed at %s, and the old configuration goes on serving"}
	lastUpgrade = Attempt{what: "upgrade failed at %s, and the old program goes on serving"}
)

// Ended takes nil for a success.
func (a *Attempt) Ended(err error) {
	if err == nil {
		a.failure.Store(nil)
		return
	}
	a.failure.Store(new(fmt.Sprintf("The last "+a.what+": %v", time.Now().Format(time.DateTime), err)))
}

// Problems has a sentence for a drain, and for each attempt that has failed.
func Problems() (problems []string) {
	if Draining.Load() {
		problems = append(problems, `The server is draining: it answers, but its health check fails. "activedns undrain" ends that.`)
	}
	for _, a := range []*Attempt{&LastReload, &lastUpgrade} {
		if failure := a.failure.Load(); failure != nil {
			problems = append(problems, *failure)
		}
	}
	return problems
}
