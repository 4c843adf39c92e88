package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/measure/cdn"
	"github.com/activedns/activedns/selector"
)

// cdnDualStack holds the public resolvers of the paper's Table 1.
var cdnDualStack = map[string]string{
	"google":     "8.8.8.8,2001:4860:4860::8888",
	"cloudflare": "1.1.1.1,2606:4700:4700::1111",
	"opendns":    "208.67.222.222,2620:119:35::35",
	"quad9":      "9.9.9.9,2620:fe::fe",
}

// cdnResolvers reads --resolver, and finds the servers that have only a name.
func cdnResolvers(cmd *cobra.Command, texts []string) ([]cdn.Resolver, error) {
	if len(texts) == 0 {
		texts = []string{"system", "google", "cloudflare", "opendns", "quad9"}
		if _, err := parseResolver("system"); err != nil {
			warn(cmd.ErrOrStderr(), err)
			texts = texts[1:]
		}
	}
	all, err := parseEach(texts, parseCDNResolver, func(servers []dnsclient.Labelled) string { return servers[0].Label })
	if err != nil {
		return nil, err
	}
	resolvers := make([]cdn.Resolver, len(all))
	for i, servers := range all {
		locate(cmd.Context(), servers, func(err error) { warn(cmd.ErrOrStderr(), err) })
		for _, server := range servers {
			resolvers[i].Label, resolvers[i].Servers = server.Label, append(resolvers[i].Servers, server.Server)
		}
	}
	return resolvers, nil
}

// parseCDNResolver is parseResolver for a resolver with an address in each family.
func parseCDNResolver(text string) (servers []dnsclient.Labelled, err error) {
	label, addrs, labelled := cutLabel(text)
	if both, ok := cdnDualStack[strings.ToLower(addrs)]; ok {
		addrs = both
	}
	for addr := range strings.SplitSeq(addrs, ",") {
		server, err := parseResolver("resolver=" + addr)
		server.Label = label
		if server.Label == "" || err != nil && !labelled {
			err = errors.New("want system, google, cloudflare, opendns, quad9, 114 or LABEL=ADDR[,ADDR]")
		}
		if err != nil {
			return nil, err
		}
		servers = append(servers, server)
	}
	if len(servers) > 2 || len(servers) == 2 && servers[0].Addr.Addr().BitLen() == servers[1].Addr.Addr().BitLen() {
		return nil, errors.New("a resolver takes one IPv4 and one IPv6 address at most; give each of the others a label of its own")
	}
	return servers, nil
}

// parseCDNSuffixes reads --cdn, and returns the label of each domain.
func parseCDNSuffixes(texts []string) (map[string]string, error) {
	suffixes := map[string]string{}
	for _, text := range texts {
		label, domains, _ := strings.Cut(text, "=")
		label = strings.TrimSpace(label)
		for domain := range strings.SplitSeq(domains, ",") {
			domain = strings.ToLower(strings.Trim(strings.TrimPrefix(strings.TrimSpace(domain), "*"), "."))
			if _, ok := dns.IsDomainName(domain); !ok || label == "" || strings.ContainsAny(domain, " /:*=") {
				return nil, fmt.Errorf("--cdn %q: want LABEL=DOMAIN[,DOMAIN...], such as Acme=acmecdn.net", text)
			}
			if other, taken := suffixes[domain]; taken && other != label {
				return nil, fmt.Errorf("--cdn: %s is given to both %q and %q", domain, other, label)
			}
			suffixes[domain] = label
		}
	}
	return suffixes, nil
}

// cdnNames drops the names under no public suffix, if any resolver is a public one.
func cdnNames(cmd *cobra.Command, names []string, resolvers []cdn.Resolver) ([]string, error) {
	policy, read := selector.Policy{NoBuiltinExcept: true}, len(names)
	if read == 0 {
		return nil, errors.New("--names: the files hold no name")
	}
	public := func(server dnsclient.Server) bool {
		return server.Addr.Addr().IsValid() && !policy.Special(server.Addr.Addr())
	}
	if slices.ContainsFunc(resolvers, func(r cdn.Resolver) bool { return slices.ContainsFunc(r.Servers, public) }) {
		names = slices.DeleteFunc(names, func(name string) bool { return policy.Screen(name) != "" })
	}
	if len(names) == 0 {
		return nil, errors.New("--names: no name is under a public suffix, and such names are not sent to public resolvers")
	}
	if len(names) < read {
		warn(cmd.ErrOrStderr(), fmt.Errorf("names under no public suffix are not sent to public resolvers: %d skipped", read-len(names)))
	}
	return names, nil
}
