package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/bench"
	"github.com/activedns/activedns/internal/bench/simulated"
	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/fleet"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/socket"
)

const (
	benchNames    = 1000 // about two minutes at the default rate
	maxBenchNames = 100_000
	benchSimNames = 500
	// Below one query a second, a short TTL runs out between a name's two queries.
	maxBenchRate = 1000
)

var errNothingCompared = errors.New("no name could be compared")

type benchFlags struct {
	names, resolvers []string
	sources          []string
	csv              string
	limit            int
	rate             float64
	ipv6             bool
}

func newBenchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench --names FILE --resolver LABEL=ADDR...",
		Short: "Compare resolvers by query time and by the RTT of their answers",
		Long: `Compare resolvers by query time, by the RTT of the first address in their answers,
and by how often that address does not serve the site.

Every name goes to every resolver. Differences are taken from the first resolver.`,
		Example: `  activedns bench --names top.txt --resolver system --resolver google --resolver ours=127.0.0.1
  activedns bench --sim --html report.html`,
	}
	var b benchFlags
	var result *bench.Result
	f := newMeasurement(cmd, func(cmd *cobra.Command, args []string, f *measurement) (_ *bench.Result, err error) {
		b.resolvers = append(b.resolvers, args...)
		result, err = b.run(cmd, f)
		return result, err
	}, "resolver", "allow", "ca", "rate", "ipv6", "source", "site", "admin")
	// The figures are printed first, so that a full disk does not lose them.
	f.finally = func(err error) error {
		if result == nil {
			return err
		}
		if err == nil && result.Names.Compared == 0 {
			err = errNothingCompared
		}
		return errors.Join(err, writeFile(b.csv, result.WriteCSV))
	}
	// Several resolvers may follow one --resolver.
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(b.resolvers) > 0 {
			return nil
		}
		return takes(0, 0)(cmd, args)
	}
	cmd.Flags().StringArrayVar(&b.names, "names", nil, "a list or query log to take the names from: a `FILE`, a glob, a folder or -; may repeat")
	cmd.Flags().StringArrayVar(&b.resolvers, "resolver", nil, resolverUsage)
	cmd.Flags().StringSliceVar(&b.sources, "source", nil, "send queries and probes from this `ADDR` of the host, as a site's clients would")
	cmd.Flags().String("admin", admin.DefaultAddr, "the server from which --site takes that site's source")
	siteFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("source", "site")
	cmd.Flags().StringVar(&b.csv, "csv", "", "also write every answer to this `FILE`")
	cmd.Flags().IntVarP(&b.limit, "limit", "n", benchNames, "take this many names from the top")
	cmd.Flags().Float64Var(&b.rate, "rate", bench.DefaultRate, "queries a second to each resolver; probes go 25 times as fast")
	cmd.Flags().BoolVar(&b.ipv6, "ipv6", false, "compare IPv6 addresses in place of IPv4")
	return cmd
}

func (b *benchFlags) check(sim bool) error {
	switch {
	case !sim && len(b.names) == 0:
		return errors.New("give a list or query log with --names, or try --sim")
	case !sim && len(b.resolvers) == 0:
		return errors.New("give each resolver to compare with --resolver")
	}
	return cmp.Or(fromOneTo(maxBenchNames, "limit", b.limit), fromOneTo(maxBenchRate, "rate", b.rate))
}

func (b *benchFlags) run(cmd *cobra.Command, f *measurement) (*bench.Result, error) {
	if err := b.check(f.sim); err != nil {
		return nil, err
	}
	prepare := b.onNetwork
	if f.sim {
		prepare = b.inSimulation
	}
	cfg, release, err := prepare(cmd, f)
	if errors.Is(err, context.Canceled) {
		return nil, errors.New("interrupted before the first query")
	} else if err != nil {
		return nil, err
	}
	defer release()

	cfg.Progress = f.bar.during("names")
	cfg.Progress(0, len(cfg.Names))
	result := bench.Run(cmd.Context(), cfg)
	for _, failure := range result.Failed {
		f.warn(errors.New(failure.String()))
	}
	return result, nil
}

func (b *benchFlags) onNetwork(cmd *cobra.Command, f *measurement) (cfg bench.Config, release func(), err error) {
	cfg = bench.Config{IPv6: b.ipv6, Rate: b.rate, Seed: rand.Uint64(), Clock: clock.System{}, DNS: f.client, Admits: f.admits}
	cfg.Resolvers, err = parseResolvers(b.resolvers)
	if err != nil {
		return cfg, nil, err
	}
	cfg.Names, err = b.readNames(cmd)
	if err != nil {
		return cfg, nil, err
	}
	f.client.Sources, err = b.findSources(cmd, f)
	if err != nil {
		return cfg, nil, err
	}
	locate(cmd.Context(), cfg.Resolvers, f.warn)
	sockets := &probe.Sockets{Roots: f.client.Roots, Sources: f.client.Sources}
	if sockets.PingMode(b.ipv6) == probe.PingDenied {
		f.warn(errors.New("this process may not ping, so TCP handshakes are timed"))
	}
	cfg.Probes = sockets
	return cfg, func() {}, nil
}

func (b *benchFlags) findSources(cmd *cobra.Command, f *measurement) (sources []netip.Addr, _ error) {
	for _, text := range b.sources {
		addr, err := netip.ParseAddr(text)
		if err != nil {
			return nil, fmt.Errorf("--source: %q is not an IP address", text)
		}
		sources = append(sources, addr.Unmap())
	}
	if server := clientOf(cmd); server.Site != "" {
		status, err := server.Status(cmd.Context())
		if err != nil {
			return nil, err
		}
		sources = status.Sources
		if sources == nil && status.Role == fleet.RoleServe {
			return nil, fmt.Errorf("the site %s is measured elsewhere; run bench there", server.Site)
		}
		for _, addr := range sources {
			if e, err := server.ExplainFor(cmd.Context(), "example.com", addr.String()); err == nil && (e.Refused || e.Site != server.Site) {
				f.warn(fmt.Errorf("%s is not a client of the site %s, so the server will not answer it as one; add it to that site's group", addr, server.Site))
			}
		}
	}
	if i := slices.IndexFunc(sources, socket.Absent); i >= 0 {
		return nil, fmt.Errorf("this host does not have the address %s", sources[i])
	}
	return sources, nil
}

func (b *benchFlags) inSimulation(cmd *cobra.Command, _ *measurement) (cfg bench.Config, release func(), err error) {
	names := simnet.SampleNames(min(b.limit, benchSimNames))
	if len(b.names) > 0 {
		names, err = b.readNames(cmd)
		if err != nil {
			return cfg, nil, err
		}
	}
	setting, err := simulated.New(cmd.Context(), names)
	if err != nil {
		return cfg, nil, err
	}
	return setting.Config, setting.Close, nil
}

func (b *benchFlags) readNames(cmd *cobra.Command) ([]string, error) {
	ranking, err := rankWithProgress(cmd, b.names)
	if err != nil {
		return nil, fmt.Errorf("--names: %w", err)
	}
	names := ranking.Names()
	if len(names) == 0 {
		return nil, errors.New("--names: there is no name to ask for")
	}
	if len(names) > b.limit && !cmd.Flags().Changed("limit") {
		warn(cmd.ErrOrStderr(), fmt.Errorf("taking the first %d of %d names; --limit takes more", b.limit, len(names)))
	}
	return names[:min(len(names), b.limit)], nil
}
