package service

import (
	"encoding/json"
	"os"
	"strconv"
	"sync"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"
)

const (
	// socketsVar counts the sockets that follow the line to the predecessor.
	socketsVar, drainingVar = "ACTIVEDNS_SOCKETS", "ACTIVEDNS_DRAINING"
	lineFD                  = 3
)

// word is what one process tells the other. Every later version must understand it.
type word struct {
	Step  step   `json:"step"`
	Error string `json:"error,omitempty"`
}

type step string

const (
	release  step = "release" // the successor is about to open the state
	released step = "released"
	ready    step = "ready"
	failed   step = "failed"
)

// predecessor is nil unless this process is replacing another.
var predecessor *os.File

// Starting takes what the last process, or systemd, has passed on.
func Starting() {
	Draining.Store(os.Getenv(drainingVar) == "true")
	n, err := strconv.Atoi(os.Getenv(socketsVar))
	_, _ = os.Unsetenv(socketsVar), os.Unsetenv(drainingVar)
	if err != nil {
		inherit(fromSystemd())
		return
	}
	syscall.CloseOnExec(lineFD)
	predecessor = os.NewFile(lineFD, "predecessor")
	files := make([]*os.File, n)
	for i := range files {
		files[i] = os.NewFile(uintptr(lineFD+1+i), "socket")
	}
	inherit(files)
}

// Succeeding reports whether this process is starting beside the one that it replaces.
func Succeeding() bool { return predecessor != nil }

var claimed sync.Once

// ClaimState returns once a predecessor has saved its state, and let go of it. If that
// process has ended, so much the better.
func ClaimState() {
	claimed.Do(func() {
		if Succeeding() && json.NewEncoder(predecessor).Encode(word{Step: release}) == nil {
			_ = json.NewDecoder(predecessor).Decode(new(word))
		}
	})
}

// Started tells whoever waits for this process how its start went.
func Started(err error) {
	dropUnused()
	if Succeeding() {
		outcome := word{Step: ready}
		if err != nil {
			outcome = word{failed, err.Error()}
		}
		_, _ = json.NewEncoder(predecessor).Encode(outcome), predecessor.Close()
		predecessor = nil
	} else if err == nil {
		for _, name := range stored {
			notify("FDSTOREREMOVE=1\nFDNAME=" + name) // or one that a reload closes would stay open
		}
		notify(daemon.SdNotifyReady)
	}
}
