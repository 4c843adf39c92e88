package cli

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/bench"
	"github.com/activedns/activedns/internal/bench/simulated"
	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/simnet"
)

const (
	benchNames    = 1000 // about two minutes at the default rate
	maxBenchNames = 100_000
	benchSimNames = 500
	// Below minBenchRate a short TTL runs out between a name's two queries.
	minBenchRate, maxBenchRate = 1, 1000
)

var errNothingCompared = errors.New("no name could be compared")

type benchFlags struct {
	names, resolvers []string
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
	f := newField(cmd, func(cmd *cobra.Command, args []string, f *field) (_ *bench.Result, err error) {
		b.resolvers = append(b.resolvers, args...)
		result, err = b.run(cmd, f)
		return result, err
	}, "resolver", "allow", "ca", "rate", "ipv6")
	// The figures are printed first, so that a full disk does not lose them.
	publish := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		err := publish(cmd, args)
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
	f.addAllow(cmd)
	f.addCA(cmd)
	cmd.Flags().StringArrayVar(&b.names, "names", nil, "a list or query log to take the names from: a `FILE`, a glob, a folder or -; may repeat")
	cmd.Flags().StringArrayVar(&b.resolvers, "resolver", nil, resolverUsage)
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
	case b.limit < 1 || b.limit > maxBenchNames:
		return fmt.Errorf("--limit %d: want 1 to %d", b.limit, maxBenchNames)
	case !(b.rate >= minBenchRate && b.rate <= maxBenchRate):
		return fmt.Errorf("--rate %v: want %d to %d", b.rate, minBenchRate, maxBenchRate)
	}
	return nil
}

func (b *benchFlags) run(cmd *cobra.Command, f *field) (*bench.Result, error) {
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

	bar := progress{out: cmd.ErrOrStderr()}
	cfg.Progress = func(done, total int) { bar.show("names", done, total) }
	cfg.Progress(0, len(cfg.Names))
	result := bench.Run(cmd.Context(), cfg)
	bar.clear()
	for _, failure := range result.Failed {
		warn(cmd, failure.String())
	}
	return result, nil
}

func (b *benchFlags) onNetwork(cmd *cobra.Command, f *field) (cfg bench.Config, release func(), err error) {
	cfg = bench.Config{IPv6: b.ipv6, Rate: b.rate, Seed: rand.Uint64(), Clock: clock.System{}}
	cfg.Resolvers, err = parseResolvers(b.resolvers)
	if err != nil {
		return cfg, nil, err
	}
	cfg.Admits, err = f.admits()
	if err != nil {
		return cfg, nil, err
	}
	roots, err := f.roots()
	if err != nil {
		return cfg, nil, err
	}
	cfg.Names, err = b.readNames(cmd)
	if err != nil {
		return cfg, nil, err
	}
	locate(cmd.Context(), cfg.Resolvers, func(err error) { warn(cmd, err.Error()) })
	client, sockets := &dnsclient.Client{Roots: roots}, &probe.Sockets{Roots: roots}
	if sockets.PingMode(b.ipv6) == probe.PingDenied {
		warn(cmd, "this process may not ping, so TCP handshakes are timed")
	}
	cfg.DNS, cfg.Probes = client, sockets
	return cfg, client.Close, nil
}

func (b *benchFlags) inSimulation(cmd *cobra.Command, _ *field) (cfg bench.Config, release func(), err error) {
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
		warn(cmd, fmt.Sprintf("taking the first %d of %d names; --limit takes more", b.limit, len(names)))
	}
	return names[:min(len(names), b.limit)], nil
}
