package cli

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/textfile"
	"github.com/activedns/activedns/selector"
)

var errInterrupted = errors.New("interrupted: the result is partial")

// finding is the result of bench or of a measure command. It is also their JSON.
type finding interface {
	Report() report.Document
}

// field holds the flags that bench and the measure commands share.
type field struct {
	sim, json bool
	html      string
	ca, allow []string
}

// newField completes a command whose run returns what it has so far when its
// context ends. flags are those of its own that --sim leaves no use for.
func newField[F finding](cmd *cobra.Command, run func(*cobra.Command, []string, *field) (F, error), flags ...string) *field {
	f := new(field)
	cmd.Flags().BoolVar(&f.sim, "sim", false, "run in the simulated internet, in memory")
	cmd.Flags().BoolVar(&f.json, "json", false, "print the result as JSON")
	cmd.Flags().StringVar(&f.html, "html", "", "also write a report with plots to this `FILE`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		for _, flag := range flags {
			if f.sim && cmd.Flags().Changed(flag) {
				return fmt.Errorf("--%s is for a real network, and cannot go with --sim", flag)
			}
		}
		if err := checkReports(cmd.Flags()); err != nil {
			return err
		}
		result, err := run(cmd, args, f)
		if err != nil {
			return err
		}
		return f.publish(cmd.Context(), cmd.OutOrStdout(), result)
	}
	return f
}

func (f *field) publish(ctx context.Context, out io.Writer, result finding) error {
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

// addCA gives a command the --ca flag, which roots reads.
func (f *field) addCA(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&f.ca, "ca", nil, "a PEM `FILE` of authorities to trust beside the system's; may repeat")
}

func (f *field) roots() (*x509.CertPool, error) {
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	for _, path := range f.ca {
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

// addAllow gives a command the --allow flag, which admits reads.
func (f *field) addAllow(cmd *cobra.Command) {
	cmd.Flags().StringSliceVar(&f.allow, "allow", nil, "a private or special-purpose `CIDR` range that may be probed; may repeat")
}

// admits returns the test of whether an address from an answer may be probed.
func (f *field) admits() (func(netip.Addr) bool, error) {
	policy := new(selector.Policy)
	for _, text := range f.allow {
		prefix, err := parseNetwork(text)
		if err != nil {
			return nil, fmt.Errorf("--allow: %w", err)
		}
		policy.Allow = append(policy.Allow, prefix)
	}
	return policy.Admits, nil
}

// parseNetwork takes a lone address as a network of one.
func parseNetwork(text string) (netip.Prefix, error) {
	text = strings.TrimSpace(text)
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("%q is not a network such as 192.0.2.0/24", text)
	}
	return prefix.Masked(), nil
}
