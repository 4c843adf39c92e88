package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/simnet/cdnworld"
	"github.com/activedns/activedns/measure/cdn"
)

const (
	cdnMaxNames = 100_000
	cdnMaxSites = 200
	cdnMaxRate  = 1000
	// cdnReroutedDay is the simulated day, from zero, on which a resolver moves away.
	cdnReroutedDay = 2
)

// cdnCommand holds the flags of measure cdn.
type cdnCommand struct {
	names, resolvers, suffixes []string
	limit, sites               int
	rate                       float64
	appendTo, history          string

	// unsaved is why a run was not appended. It is told after the result, which is not lost for it.
	unsaved error
}

func newMeasureCDNCommand() *cobra.Command {
	c := new(cdnCommand)
	cmd := &cobra.Command{
		Use:   "cdn --names FILE",
		Short: "Find the resolver that maps this network best onto each CDN",
		Long: `Find the resolver that maps this network best onto each CDN.

Names are sorted into CDNs by their CNAMEs. Each resolver is asked for each site
once to warm its cache and three times more, and three TCP handshakes time the
edge that it gave, over IPv4 and IPv6.

The resolvers are system, google, cloudflare, opendns and quad9, unless you name
others. The first that answers sees the names; the rest see only the CDNs' own.`,
		Example: `  activedns measure cdn --sim --html cdn.html
  activedns measure cdn --names top.txt --append runs.jsonl
  activedns measure cdn --names query.log --resolver ours=10.0.0.53,fd00::53 --resolver google
  activedns measure cdn --history runs.jsonl --html trend.html`,
		Args: takes(0, 0),
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&c.names, "names", nil, "a list or query log `FILE`, as top reads them; may repeat")
	flags.StringArrayVar(&c.resolvers, "resolver", nil,
		"a resolver: system, google, cloudflare, opendns, quad9, 114, or `LABEL=ADDR`[,ADDR] with an address, tls://HOST or https://URL for each family; may repeat")
	flags.StringArrayVar(&c.suffixes, "cdn", nil, "a CDN that the built-in table lacks, as `LABEL=DOMAIN`[,DOMAIN...]; may repeat")
	flags.IntVar(&c.limit, "limit", 1000, "look for CDNs among this many names, from the top")
	flags.IntVar(&c.sites, "sites", 30, "measure up to this many sites of each CDN")
	flags.Float64Var(&c.rate, "rate", 20, "queries a second to each resolver; all handshakes together get twice as many")
	flags.StringVar(&c.appendTo, "append", "", "add the run to this `FILE`, and compare it with the earlier ones")
	flags.StringVar(&c.history, "history", "", "measure nothing, and compare the runs in this `FILE`")
	f := newMeasurement(cmd, c.run, "names", "resolver", "cdn", "ca", "allow")
	f.finally = func(err error) error { return errors.Join(err, c.unsaved) }
	return cmd
}

func (c *cdnCommand) run(cmd *cobra.Command, _ []string, f *measurement) (finding, error) {
	if err := c.check(cmd, f); err != nil {
		return nil, err
	}
	history, err := c.readHistory(f)
	if err != nil {
		return nil, err
	}
	if c.history != "" {
		return history.Trend(), nil
	}

	var config cdn.Config
	if f.sim {
		config = c.simulated(history.Len())
	} else {
		config, err = c.real(cmd, f)
		if err != nil {
			return nil, err
		}
	}
	config.Names = config.Names[:min(len(config.Names), c.limit)]
	config.Sites, config.Rate, config.Progress = c.sites, c.rate, f.bar.show
	result, err := cdn.Run(cmd.Context(), config)
	if err != nil {
		return nil, errors.New(plaintext.Printable(err.Error()))
	}
	c.save(history, result)
	return result, nil
}

func (c *cdnCommand) check(cmd *cobra.Command, f *measurement) error {
	if flag := firstGiven(cmd, "sim", "names", "resolver", "cdn", "limit", "sites", "rate", "append", "ca", "allow"); c.history != "" && flag != "" {
		return fmt.Errorf("--history measures nothing, and cannot go with --%s; --append measures and compares", flag)
	}
	if c.history == "" && !f.sim && len(c.names) == 0 {
		return errors.New("give --names FILE, a list or a query log; or --sim to try it in the simulated internet")
	}
	return cmp.Or(
		fromOneTo(cdnMaxNames, "limit", c.limit), fromOneTo(cdnMaxSites, "sites", c.sites), fromOneTo(cdnMaxRate, "rate", c.rate),
		checkWritable("append", c.appendTo))
}

// readHistory returns an empty history if no flag names one.
func (c *cdnCommand) readHistory(f *measurement) (*cdn.History, error) {
	path := c.history + c.appendTo // one at most is set
	if path == "" {
		return new(cdn.History), nil
	}
	history, err := cdn.ReadHistory(path)
	if err != nil {
		return nil, err
	}
	for _, warning := range history.Warnings {
		f.warn(warning)
	}
	if c.history == "" {
		return history, history.Accepts(f.sim)
	}
	if history.Len() == 0 {
		return nil, fmt.Errorf("--history: there is no run in %s; --append makes the file", path)
	}
	return history, nil
}

func (c *cdnCommand) save(history *cdn.History, result *cdn.Result) {
	if c.appendTo == "" {
		return
	}
	if result.Partial {
		c.unsaved = fmt.Errorf("a partial run is not added to %s", c.appendTo)
	} else if err := history.Append(result); err != nil {
		c.unsaved = fmt.Errorf("--append: %w", err)
	} else {
		result.History = history.Trend()
	}
}

func (c *cdnCommand) real(cmd *cobra.Command, f *measurement) (config cdn.Config, err error) {
	config = cdn.Config{DNS: f.client, Admits: f.admits, Connect: new(probe.Sockets).Connect, Clock: clock.System{}}
	config.Suffixes, err = parseCDNSuffixes(c.suffixes)
	if err != nil {
		return config, err
	}
	config.Resolvers, err = cdnResolvers(cmd, c.resolvers)
	if err != nil {
		return config, err
	}
	ranking, err := rankWithProgress(cmd, c.names)
	if err != nil {
		return config, err
	}
	config.Names, err = cdnNames(cmd, ranking.Names(), config.Resolvers)
	return config, err
}

// simulated sets up the run of one day, so that appended runs have a trend.
func (c *cdnCommand) simulated(day int) cdn.Config {
	now := clock.NewSimulated(time.Date(2026, time.January, 1+day, 12, 0, 0, 0, time.UTC))
	world := cdnworld.New(cdnworld.Options{Seed: 1, Clock: now, Rerouted: day >= cdnReroutedDay})
	config := cdn.Config{
		Names: world.Names(), Suffixes: cdnworld.Suffixes(), DNS: world, Connect: world.Connect,
		Admits: netip.Addr.IsGlobalUnicast, Clock: now, Simulated: true,
	}
	for _, r := range world.Resolvers() {
		config.Resolvers = append(config.Resolvers, cdn.Resolver{Label: r.Label, Servers: r.Servers})
	}
	return config
}
