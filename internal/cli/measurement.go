package cli

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/internal/textfile"
	"github.com/activedns/activedns/selector"
)

var errInterrupted = errors.New("interrupted: the result is partial")

// finding is the result of bench or of a measure command. It is also their JSON.
type finding interface {
	Report() report.Document
}

// measurement holds what bench and the measure commands share.
type measurement struct {
	sim, json bool
	html      string
	ca, allow []string
	// finally has the last word on the outcome, once any result is printed.
	finally func(error) error

	// These are ready when the command runs.
	bar    *progress
	client *dnsclient.Client
	admits func(netip.Addr) bool // whether an address from an answer may be probed
}

// newMeasurement completes a command whose run returns what it has so far when its
// context ends. flags are those that --sim leaves no use for; of them, --ca and
// --allow are added here.
func newMeasurement[F finding](cmd *cobra.Command, run func(*cobra.Command, []string, *measurement) (F, error), flags ...string) *measurement {
	f := &measurement{finally: func(err error) error { return err }}
	cmd.Flags().BoolVar(&f.sim, "sim", false, "run in the simulated internet, in memory")
	cmd.Flags().BoolVar(&f.json, "json", false, "print the result as JSON")
	cmd.Flags().StringVar(&f.html, "html", "", "also write a report with plots to this `FILE`")
	if slices.Contains(flags, "ca") {
		cmd.Flags().StringArrayVar(&f.ca, "ca", nil, "a PEM `FILE` of authorities to trust beside the system's; may repeat")
	}
	if slices.Contains(flags, "allow") {
		cmd.Flags().StringSliceVar(&f.allow, "allow", nil, "a private or special-purpose `CIDR` range that may be probed; may repeat")
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if flag := firstGiven(cmd, flags...); f.sim && flag != "" {
			return fmt.Errorf("--%s is for a real network, and cannot go with --sim", flag)
		}
		if err := f.prepare(cmd); err != nil {
			return err
		}
		defer f.client.Close()
		result, err := run(cmd, args, f)
		f.bar.clear()
		if err == nil {
			err = f.publish(cmd.Context(), cmd.OutOrStdout(), result)
		}
		return f.finally(err)
	}
	return f
}

// prepare reads the shared flags, and sends nothing.
func (f *measurement) prepare(cmd *cobra.Command) error {
	roots, badCA := readRoots(f.ca)
	policy, badRange := allowing(f.allow)
	f.bar, f.client, f.admits = &progress{out: cmd.ErrOrStderr()}, &dnsclient.Client{Roots: roots}, policy.Admits
	return cmp.Or(checkReports(cmd.Flags()), badCA, badRange)
}

// warn takes the progress bar out of the way.
func (f *measurement) warn(err error) {
	f.bar.clear()
	warn(f.bar.out, err)
}

func (f *measurement) publish(ctx context.Context, out io.Writer, result finding) error {
	document := result.Report()
	var failures []error
	if ctx.Err() != nil {
		document.Notes = append(document.Notes, "The run was interrupted, so this result is partial.")
		failures = append(failures, errInterrupted)
	}
	if f.json {
		failures = append(failures, writeJSON(out, result))
	} else {
		failures = append(failures, document.WriteText(out))
	}
	return errors.Join(append(failures, writeFile(f.html, document.WriteHTML))...)
}

// readRoots reads --ca. With no file it returns nil, which stands for the system's.
func readRoots(paths []string) (*x509.CertPool, error) {
	if len(paths) == 0 {
		return nil, nil
	}
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	for _, path := range paths {
		pem, err := textfile.Read(path)
		if err != nil {
			return nil, fmt.Errorf("--ca: %w", err)
		}
		if !pool.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--ca: %s holds no certificate in PEM form", path)
		}
	}
	return pool, nil
}

// allowing reads --allow.
func allowing(texts []string) (*selector.Policy, error) {
	policy := new(selector.Policy)
	for _, text := range texts {
		prefix, err := subnet.Parse(strings.TrimSpace(text))
		if err != nil {
			return policy, fmt.Errorf("--allow: %w", err)
		}
		policy.Allow = append(policy.Allow, prefix)
	}
	return policy, nil
}
