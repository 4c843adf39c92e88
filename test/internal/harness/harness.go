//go:build linux

// Package harness is what the measuring commands under test share: the built
// program, servers as processes, and the head and rows of a Markdown report.
package harness

import (
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/activedns/activedns/internal/testenv"
)

// Module is the path of the project's module.
const Module = "github.com/activedns/activedns"

// Build builds activedns in dir, unless ACTIVEDNS_PROGRAM names one that is built.
func Build(dir string) (string, error) {
	if path := os.Getenv("ACTIVEDNS_PROGRAM"); path != "" {
		return filepath.Abs(path)
	}
	log.Print("building activedns")
	path := filepath.Join(dir, "activedns")
	return path, Execute("go", "build", "-buildvcs=false", "-o", path, Module+"/cmd/activedns")
}

// Execute runs a program, and adds its output to any error.
func Execute(program string, args ...string) error {
	if out, err := testenv.Command(program, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s %s: %w\n%s", program, strings.Join(args, " "), err, out)
	}
	return nil
}

// Process is a running server.
type Process struct {
	Cmd    *exec.Cmd
	Exited chan struct{}
}

// Start runs a command line in dir, which also takes its output and its state.
func Start(dir string, line ...string) (*Process, error) {
	output, err := os.Create(filepath.Join(dir, "output"))
	if err != nil {
		return nil, err
	}
	defer output.Close()
	cmd := testenv.Command(line[0], line[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, output, output
	cmd.Env = append(os.Environ(), "STATE_DIRECTORY="+dir)
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{Cmd: cmd, Exited: make(chan struct{})}
	go func() {
		defer close(p.Exited)
		_ = cmd.Wait() // its output says more
	}()
	return p, nil
}

// Stop kills the server and waits for its end.
func (p *Process) Stop() {
	_ = p.Cmd.Process.Kill()
	<-p.Exited
}

// Explain adds the end of the server's output to an error.
func (p *Process) Explain(err error) error {
	if err == nil {
		return nil
	}
	output, _ := os.ReadFile(filepath.Join(p.Cmd.Dir, "output"))
	return fmt.Errorf("%w\n%s", err, output[max(0, len(output)-1000):])
}

// Versioned adds to a label the version that a peer reports.
func Versioned(label, program, versionFlag string) string {
	out, _ := testenv.Command(program, versionFlag).CombinedOutput() // some report it with a failure
	if m := regexp.MustCompile(`(?:Version|Recursor|smartdns) ([\d.]+)`).FindSubmatch(out); m != nil {
		return label + " " + string(m[1])
	}
	return label
}

// Machine is a sentence on where figures were measured.
func Machine() string {
	model := "an unnamed processor"
	info, _ := os.ReadFile("/proc/cpuinfo")
	if m := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); m != nil {
		model = string(m[1])
	}
	var system unix.Utsname
	_ = unix.Uname(&system)
	return fmt.Sprintf("Measured on %s, %d cores, Linux %s, %s.",
		model, runtime.NumCPU(), regexp.MustCompile(`^\d+\.\d+`).Find(system.Release[:]), runtime.Version())
}

// Row is one line of a Markdown table.
func Row(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

// TargetsHead begins a table of Target rows.
const TargetsHead = "| What | Target | Measured | Result |\n|---|---|---|---|\n"

// Target is the row that says whether a target was met.
func Target(what, target, measured string, met bool) string {
	verdict := "MISSED"
	if met {
		verdict = "met"
	}
	return Row(what, target, measured, verdict)
}
