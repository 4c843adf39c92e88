package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/simnet/replicaworld/study"
	"github.com/activedns/activedns/measure/distance"
)

// furyRouteProviders is Table 1 of the paper, with the roles of its section 4.2.
var furyRouteProviders = []string{
	"www.google.com", "st.deviantart.net", "922977808.r.cdn77.net", "cdnw.cdnplanet.com.cdngc.net=loose",
	"gp1.wac.v2cdn.net=voter", "img.alicdn.com=voter", "ib.adnxs.com=voter",
}

// The size of the study that --sim runs, which takes a few seconds.
const distanceWorlds, distanceOrigins = 3, 8

type distanceFlags struct {
	config   distance.Config
	resolver string
	hosts    []string
	noCache  bool
}

func newMeasureDistanceCommand() *cobra.Command {
	var d distanceFlags
	cmd := &cobra.Command{
		Use:   "distance ORIGIN HOST...",
		Short: "Rank hosts by their distance from an origin, without probing any",
		Long: `Rank hosts by their distance from an origin, without probing any.

Each is an address or a name, anywhere on the internet. CDNs are asked which
replicas they would give to each subnet, until a chain of replicas joins the
origin to the host. The resolver and the CDNs see those subnets.`,
		Example: `  activedns measure distance client.example.org eu.example.com us.example.com
  activedns measure distance client.example.org --hosts mirrors.txt --json
  activedns measure distance --sim`,
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&d.hosts, "hosts", nil, "a `FILE` with one more host on each line; may repeat")
	flags.StringVar(&d.resolver, "resolver", "google", "a resolver that passes client subnets on: google, system, or an `ADDR`, tls://HOST or https://URL")
	flags.StringSliceVar(&d.config.Providers, "provider", furyRouteProviders, "a CDN's host `NAME`, NAME=voter or NAME=loose, in place of the defaults; may repeat")
	flags.Float64Var(&d.config.Rate, "rate", 20, "queries a second")
	flags.IntVar(&d.config.Rounds, "rounds", 25, "replicas that a chain may choose, in each direction")
	flags.StringVar(&d.config.Cache, "cache", "", "the `FILE` that keeps answers between runs (default activedns/distance.json in the user's cache directory)")
	flags.DurationVar(&d.config.CacheAge, "cache-age", 12*time.Hour, "how long an answer is kept")
	flags.BoolVar(&d.noCache, "no-cache", false, "neither read nor write the cache")
	newMeasurement(cmd, d.run, "hosts", "resolver", "provider", "rate", "cache", "cache-age", "no-cache", "ca", "allow")
	flags.Lookup("allow").Usage = "a private or special-purpose `CIDR` range that may hold hosts and replicas; may repeat"
	return cmd
}

func (d *distanceFlags) run(cmd *cobra.Command, args []string, f *measurement) (finding, error) {
	if f.sim {
		if len(args) > 0 {
			return nil, errors.New("--sim has hosts of its own, and takes no others")
		}
		size := study.Size{Worlds: distanceWorlds, Origins: distanceOrigins, Rounds: d.config.Rounds}
		return study.Run(cmd.Context(), size, f.bar.during("simulating"))
	}
	if len(args) == 0 || len(args) == 1 && len(d.hosts) == 0 {
		return nil, errors.New("name an origin and the hosts to rank, as arguments or with --hosts FILE; or try --sim")
	}
	origin, hosts := args[0], args[1:]
	for _, path := range d.hosts {
		more, err := distance.ReadHosts(path)
		if err != nil {
			return nil, fmt.Errorf("--hosts: %w", err)
		}
		hosts = append(hosts, more...)
	}
	d.config.Network, d.config.Clock, d.config.Admits = f.client, clock.System{}, f.admits
	d.config.Progress, d.config.Warn = f.bar.during("building chains"), f.warn
	if err := d.findCache(); err != nil {
		return nil, err
	}
	if err := d.findResolver(cmd); err != nil {
		return nil, err
	}
	return distance.Rank(cmd.Context(), d.config, origin, hosts)
}

func (d *distanceFlags) findCache() error {
	if d.noCache && d.config.Cache != "" {
		return errors.New("--cache cannot go with --no-cache")
	}
	if d.noCache || d.config.Cache != "" {
		return nil
	}
	if dir, err := os.UserCacheDir(); err != nil {
		d.config.Warn(fmt.Errorf("no cache is kept: %w", err))
	} else {
		d.config.Cache = filepath.Join(dir, "activedns", "distance.json")
	}
	return nil
}

func (d *distanceFlags) findResolver(cmd *cobra.Command) error {
	resolvers, err := parseResolvers([]string{d.resolver})
	if err != nil {
		return err
	}
	locate(cmd.Context(), resolvers, func(failure error) { err = fmt.Errorf("--resolver %w", failure) })
	d.config.Resolver = resolvers[0].Server
	return err
}
