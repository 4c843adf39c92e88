package cli

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

const (
	resolvConf = "/etc/resolv.conf"
	// maxCompared keeps a report readable.
	maxCompared = 32

	resolverUsage = "a resolver: google, 114, cloudflare, system, or `LABEL=ADDR` with an address, tls://HOST or https://URL; may repeat"
)

var knownResolvers = map[string]string{"google": "8.8.8.8", "114": "114.114.114.114", "cloudflare": "1.1.1.1"}

// parseResolvers reads the values of --resolver. It sends nothing.
func parseResolvers(texts []string) ([]dnsclient.Labelled, error) {
	return parseEach(texts, parseResolver, func(r dnsclient.Labelled) string { return r.Label })
}

func parseEach[R any](texts []string, parse func(string) (R, error), label func(R) string) (all []R, err error) {
	if len(texts) > maxCompared {
		return nil, fmt.Errorf("--resolver is given %d times, and %d is the most", len(texts), maxCompared)
	}
	for _, text := range texts {
		r, err := parse(text)
		if err != nil {
			return nil, fmt.Errorf("--resolver %q: %w", text, err)
		}
		if slices.ContainsFunc(all, func(other R) bool { return label(other) == label(r) }) {
			return nil, fmt.Errorf("--resolver: two are called %q", label(r))
		}
		all = append(all, r)
	}
	return all, nil
}

// cutLabel is not misled by the = of a URL's query. With no label, the address is its own.
func cutLabel(text string) (label, addr string, labelled bool) {
	label, addr, labelled = strings.Cut(text, "=")
	if !labelled || strings.Contains(label, "://") {
		label, addr = text, text
	}
	return strings.TrimSpace(label), strings.TrimSpace(addr), labelled
}

func parseResolver(text string) (dnsclient.Labelled, error) {
	label, addr, labelled := cutLabel(text)
	if known, ok := knownResolvers[strings.ToLower(addr)]; ok {
		addr = known
	} else if strings.EqualFold(addr, "system") {
		config, err := dns.ClientConfigFromFile(resolvConf)
		if err != nil || len(config.Servers) == 0 {
			return dnsclient.Labelled{}, fmt.Errorf("%s names no server", resolvConf)
		}
		addr = config.Servers[0]
	}
	server, err := dnsclient.ParseServer(addr)
	if label == "" || err != nil && !labelled {
		err = errResolverForm
	}
	return dnsclient.Labelled{Label: label, Server: server}, err
}

var errResolverForm = errors.New("want google, 114, cloudflare, system or LABEL=ADDR")

// locate gives an address to each resolver that has only a name, from the
// system's resolver. One that it cannot find keeps none, and warn is told.
func locate(ctx context.Context, resolvers []dnsclient.Labelled, warn func(error)) {
	for i, r := range resolvers {
		if r.Addr.Addr().IsValid() {
			continue
		}
		addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", r.Name)
		if err != nil {
			warn(fmt.Errorf("%s: %w", r.Label, err))
			continue
		}
		resolvers[i].Addr = netip.AddrPortFrom(addrs[0].Unmap(), r.Addr.Port())
	}
}
