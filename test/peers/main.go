//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/activedns/activedns/test/internal/harness"
)

// options are the flags.
type options struct {
	names, rounds int
	seed          uint64
	keep          string
}

func main() {
	log.SetFlags(0)
	var opts options
	flag.IntVar(&opts.names, "names", 300, "names in each world, from 20 to 2000")
	flag.IntVar(&opts.rounds, "rounds", 8, "times that the warm-up asks each resolver for each name, 100 at most")
	flag.Uint64Var(&opts.seed, "seed", 1, "decides all that the worlds leave to chance")
	flag.StringVar(&opts.keep, "keep", "", "leave the settings, the logs and bench's reports in a new folder within this `directory`")
	flag.Parse()
	if flag.NArg() > 0 || opts.names < 20 || opts.names > 2000 || opts.rounds < 0 || opts.rounds > 100 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, opts, os.Stdout)
	stop()
	if errors.Is(err, os.ErrPermission) {
		log.Fatalf("peers: %v (this needs root)", err)
	} else if err != nil {
		log.Fatal("peers: ", err)
	}
}

func run(ctx context.Context, opts options, out io.Writer) error {
	for _, program := range []string{"smartdns", "unbound"} {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("%w; Debian's package has the same name", err)
		}
	}
	dir, err := os.MkdirTemp(opts.keep, "activedns-peers-")
	if err != nil {
		return err
	}
	if opts.keep == "" {
		defer os.RemoveAll(dir)
	}
	dir, err = filepath.Abs(dir)
	if err != nil {
		return err
	}
	program, err := harness.Build(dir)
	if err != nil {
		return err
	}
	// The worlds share nothing but the processor, and leave it mostly idle.
	contests := make([]*contest, len(worlds))
	side, ctx := errgroup.WithContext(ctx)
	for i, w := range worlds {
		contests[i] = newContest(w, opts, program, filepath.Join(dir, w.id))
		side.Go(func() error { return contests[i].run(ctx) })
	}
	if err := side.Wait(); err != nil {
		return err
	}
	_, err = io.WriteString(out, markdown(contests))
	return err
}
