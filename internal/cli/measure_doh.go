package cli

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet/dohworld"
	"github.com/activedns/activedns/measure/doh"
)

// dohProviders are the four of the paper, each with what it serves.
var dohProviders = map[string][]string{
	"cloudflare": {"1.1.1.1", "https://cloudflare-dns.com/dns-query", "tls://one.one.one.one"},
	"google":     {"8.8.8.8", "https://dns.google/dns-query", "tls://dns.google"},
	"nextdns":    {"45.90.28.0", "https://dns.nextdns.io/dns-query", "tls://dns.nextdns.io", "quic://dns.nextdns.io"},
	"quad9":      {"9.9.9.9", "https://dns.quad9.net/dns-query", "tls://dns.quad9.net", "quic://dns.quad9.net"},
}

type dohFlags struct {
	doh.Config
	baseline  string
	resolvers []string
}

func newMeasureDoHCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doh",
		Short: "Measure what DoH, DoT and DoQ cost against plain DNS",
		Example: `  activedns measure doh --sim
  activedns measure doh --zone probe.example.org
  activedns measure doh --resolver ours=192.0.2.53 --resolver ours=quic://dns.example.org`,
		Args: takes(0, 0),
	}
	o, flags := new(dohFlags), cmd.Flags()
	flags.StringVar(&o.Zone, "zone", "", "force cache misses with new names under this unsigned `ZONE` of your own; without it, queries are cache hits")
	flags.StringVar(&o.baseline, "baseline", "system", "the plain resolver in use today: system, or `[LABEL=]ADDR`")
	flags.StringArrayVar(&o.resolvers, "resolver", []string{"cloudflare", "google", "nextdns", "quad9"},
		"one of the default providers, or `[LABEL=]ADDR` with an address, https://URL, tls://HOST or quic://HOST; may repeat")
	flags.IntVar(&o.Rounds, "rounds", 20, "new connections to each resolver")
	flags.IntVar(&o.Queries, "queries", 10, "queries on each connection")
	flags.Float64Var(&o.Rate, "rate", 20, "the most queries a second, to all resolvers together")
	newMeasurement(cmd, o.run, "zone", "baseline", "resolver", "ca")
	return cmd
}

func (o *dohFlags) run(cmd *cobra.Command, _ []string, f *measurement) (finding, error) {
	o.Progress, o.Warn = f.bar.show, f.warn
	if !f.sim {
		if cmd.Flags().Changed("zone") && o.Zone == "" {
			return nil, errors.New("--zone is empty")
		}
		if err := o.useNetwork(f); err != nil {
			return nil, err
		}
		return doh.Run(cmd.Context(), o.Config)
	}
	world := dohworld.New(1)
	world.Configure(&o.Config)
	result, err := doh.Run(cmd.Context(), o.Config)
	if err != nil {
		return nil, err
	}
	return world.Judge(result), nil
}

func (o *dohFlags) useNetwork(f *measurement) (err error) {
	o.Network, o.Clock = f.client, clock.System{}
	o.Resolvers, err = parseDoHResolvers(o.resolvers)
	if err != nil {
		return err
	}
	label, addr := cutDoHLabel(o.baseline)
	o.Baseline.Label = cmp.Or(label, "baseline")
	o.Baseline.Server, err = parseDoHServer(addr)
	if err != nil {
		return fmt.Errorf("--baseline %q: %w", o.baseline, err)
	}
	return nil
}

// parseDoHResolvers differs from parseResolvers in that a label is a provider,
// with a server for each protocol. A server with no label goes by its host.
func parseDoHResolvers(texts []string) ([]dnsclient.Labelled, error) {
	var all []dnsclient.Labelled
	for _, text := range texts {
		label, addr := cutDoHLabel(text)
		addrs, known := dohProviders[strings.ToLower(addr)]
		if known {
			label = cmp.Or(label, strings.ToLower(addr))
		} else {
			addrs = []string{addr}
		}
		for _, addr := range addrs {
			server, err := parseDoHServer(addr)
			if err != nil {
				return nil, fmt.Errorf("--resolver %q: %w", text, err)
			}
			all = append(all, dnsclient.Labelled{Label: cmp.Or(label, server.Name, server.String()), Server: server})
		}
		if len(all) > maxCompared {
			return nil, fmt.Errorf("--resolver names more than %d servers, which is the most", maxCompared)
		}
	}
	return all, nil
}

// cutDoHLabel returns an empty label if none is given.
func cutDoHLabel(text string) (label, addr string) {
	label, addr, _ = cutLabel(text)
	if label == strings.TrimSpace(text) {
		return "", addr
	}
	return label, addr
}

func parseDoHServer(addr string) (dnsclient.Server, error) {
	if strings.Contains(addr, "://") {
		// Providers publish a URI template (RFC 8484 section 3).
		return dnsclient.ParseSessionServer(strings.TrimSuffix(addr, "{?dns}"))
	}
	plain, err := parseResolver(addr)
	if errors.Is(err, errResolverForm) {
		err = errors.New("want an IP address, https://URL, tls://HOST, quic://HOST or a provider that --help lists")
	}
	return plain.Server, err
}
