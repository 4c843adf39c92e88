package service

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// startWait allows for lists of many millions of names.
	startWait = 3 * time.Minute
	// releaseWait is how long addresses may be served with no monitor.
	releaseWait = 30 * time.Second
)

// Outcome is that of an upgrade.
type Outcome struct {
	PID int // of the successor
	Err error
}

// Upgrades carries requests for one to whoever runs the server.
var Upgrades = make(chan chan<- Outcome)

var (
	releases                      []func() (after func(replaced bool))
	releasing, replaced, passedOn atomic.Bool
)

// OnRelease is for an init function. release saves or closes what a successor is about to
// open. If that one then fails, after must take it up again.
func OnRelease(release func() (after func(replaced bool))) { releases = append(releases, release) }

// Released reports whether the state is a successor's now.
func Released() bool { return releasing.Load() }

// Replaced reports whether a successor is serving.
func Replaced() bool { return replaced.Load() }

// PassedOn reports whether the sockets will outlive this process.
func PassedOn() bool { return passedOn.Load() }

// Upgrade starts the program that is on disk now, with this one's arguments and sockets. Both
// answer until this one stops, which it must unless there is an error.
func Upgrade(ctx context.Context) Outcome {
	pid, err := upgrade(ctx)
	lastUpgrade.Ended(err)
	if err == nil {
		replaced.Store(true)
		passedOn.Store(true)
		notify(fmt.Sprintf("MAINPID=%d\nREADY=1", pid))
	}
	return Outcome{pid, err}
}

func upgrade(ctx context.Context) (pid int, err error) {
	if os.Getpid() == 1 {
		return 0, errors.New("this is the first process of a container, which would end with it")
	}
	successor, line, err := start()
	if err != nil {
		return 0, err
	}
	defer line.Close()
	defer context.AfterFunc(ctx, func() { _ = line.Close() })()
	afters, err := converse(line)
	if err != nil {
		_, _ = successor.Process.Kill(), successor.Wait()
		releasing.Store(false)
	}
	for _, after := range afters {
		after(err == nil)
	}
	return successor.Process.Pid, err
}

func start() (*exec.Cmd, *os.File, error) {
	files, err := copies()
	defer closeAll(files)
	if err != nil {
		return nil, nil, err
	}
	if len(files) == 0 {
		return nil, nil, errors.New("no block has activedns, recurse or clients, so the sockets are CoreDNS's own")
	}
	ends, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return nil, nil, err
	}
	syscall.CloseOnExec(ends[0])
	syscall.CloseOnExec(ends[1])
	_ = syscall.SetNonblock(ends[0], true) // for its deadlines
	line, theirs := os.NewFile(uintptr(ends[0]), "successor"), os.NewFile(uintptr(ends[1]), "predecessor")
	defer theirs.Close()
	cmd := exec.Command(os.Args[0], os.Args[1:]...)
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = os.Stdout, os.Stderr, append([]*os.File{theirs}, files...)
	cmd.Env = append(os.Environ(), fmt.Sprint(socketsVar, "=", len(files)), fmt.Sprint(drainingVar, "=", Draining.Load()))
	if err := cmd.Start(); err != nil {
		return nil, nil, errors.Join(err, line.Close())
	}
	return cmd, line, nil
}

func converse(line *os.File) (afters []func(replaced bool), _ error) {
	_ = line.SetDeadline(time.Now().Add(startWait))
	for words := json.NewDecoder(line); ; {
		var w word
		switch err := words.Decode(&w); {
		case errors.Is(err, io.EOF):
			return afters, errors.New("the new program ended before it served; see the log")
		case err != nil:
			return afters, fmt.Errorf("the new program did not start: %w", err)
		case w.Step == failed:
			return afters, errors.New(w.Error)
		case w.Step == ready:
			return afters, nil
		case w.Step == release && !releasing.Swap(true):
			for _, release := range releases {
				afters = append(afters, release())
			}
			_, _ = line.SetDeadline(time.Now().Add(releaseWait)), json.NewEncoder(line).Encode(word{Step: released})
		}
	}
}
