package querylog

import (
	"os"
	"os/signal"
	"syscall"

	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/activedns/activedns/internal/querylog"
	"github.com/activedns/activedns/plugin/internal/host"
)

var log = clog.NewWithPlugin(directive)

// output is a file that is being written.
type output struct {
	*querylog.File
	path    string
	disk    querylog.Disk
	signals chan os.Signal
}

var outputs = host.Shared[*output]{Close: (*output).close}

func init() {
	host.ReportProblems(func() (problems []string) {
		for _, o := range outputs.All() {
			if problem := o.Problem(); problem != "" {
				problems = append(problems, problem)
			}
		}
		return problems
	})
}

func open(path string, rotation querylog.Rotation) *output {
	o := &output{path: path, disk: querylog.Disk{Path: path}, signals: make(chan os.Signal, 1)}
	o.disk.Rotation.Store(&rotation)
	// The file is reopened even if the reload fails. And unless SIGPIPE is asked for,
	// Go ends a process whose standard output has lost its reader.
	sink, wanted := querylog.Sink(&o.disk), syscall.SIGHUP
	if path == stdout {
		sink, wanted = querylog.Stream{Writer: os.Stdout}, syscall.SIGPIPE
	}
	o.File = querylog.Start(path, sink, func(text string) { log.Warning(text) })
	signal.Notify(o.signals, wanted)
	go func() {
		for range o.signals {
			o.Reopen()
		}
	}()
	return o
}

func (o *output) close() {
	o.Close()
	signal.Stop(o.signals)
	close(o.signals)
}
