// Package recurse is the CoreDNS directive that resolves names from the root.
package recurse

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/service"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/plugin/clients"
	"github.com/activedns/activedns/plugin/internal/chain"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/plugin/internal/options"
	"github.com/activedns/activedns/recursor"
)

const (
	name = "recurse"

	longestTTL   = 7 * 24 * time.Hour // RFC 8767 section 4
	minCacheSize = 1 << 20            // less would not hold the root's own delegations
)

var log = clog.NewWithPlugin(name)

func init() { plugin.Register(name, setup) }

func setup(c *caddy.Controller) error {
	clients.Guard(c)
	st, udpSize := &stage{byGroup: map[string]*user{}}, uint16(0)
	for c.Next() {
		s, err := parse(c)
		if err != nil {
			return plugin.Error(name, err)
		}
		if err := st.add(c, s); err != nil {
			return plugin.Error(name, c.Err(err.Error()))
		}
		host.AddZones(c, s.Zones)
		host.AddNAT64(c, s.DNS64)
		udpSize = cmp.Or(udpSize, s.UDPSize)
	}
	if len(st.byGroup) > 0 {
		if err := st.check(c); err != nil {
			return plugin.Error(name, c.Err(err.Error()))
		}
	}
	edge.SetUDPSize(c, udpSize)
	if c.Get(savingKey{}) == nil {
		c.Set(savingKey{}, true)
		c.OnFinalShutdown(func() error {
			if !service.Replaced() {
				saveCaches()
			}
			return nil
		})
	}
	dnsserver.GetConfig(c).AddPlugin(func(plugin.Handler) plugin.Handler { return chain.Handler{Directive: name, Stage: st} })
	return nil
}

// savingKey marks a Corefile that will save the caches as the process ends.
type savingKey struct{}

// settings is the options as they are read.
type settings struct {
	recursor.Config
	root  string   // the directory of the root directive, for relative paths
	notes []string // for the operator

	groups  []string
	site    string
	forgets bool
}

// parse reads one directive, after its name.
func parse(c *caddy.Controller) (settings, error) {
	s := settings{root: dnsserver.GetConfig(c).Root, Config: recursor.Config{
		MaxTTL: recursor.DefaultMaxTTL, MaxStale: recursor.DefaultMaxStale, CacheSize: recursor.DefaultCacheSize,
		StateDir: host.StateDir(c),
	}}
	if _, err := options.ParseOne(c, &s, table); err != nil {
		return s, err
	}
	if s.MinTTL > s.MaxTTL {
		return s, c.Errf("min_ttl (%v) is more than max_ttl (%v)", s.MinTTL, s.MaxTTL)
	}
	for _, note := range s.notes {
		log.Warning(note)
	}
	// Only a recursor that needs them is made anew when the authorities change.
	if slices.ContainsFunc(s.Zones, campus.Zone.Encrypted) {
		s.CA += host.Authorities(c)
	}
	return s, nil
}

var table = []options.Option[settings]{
	{Syntax: "for GROUP...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error {
		s.groups = append(s.groups, args...)
		return nil
	}},
	{Syntax: "site NAME", Min: 1, Max: 1, Set: func(s *settings, args []string) error {
		s.site = args[0]
		return nil
	}},
	{Syntax: "stub ZONE ADDR...", Min: 2, Repeats: true, Set: addStub},
	{Syntax: "forward ZONE ADDR... [first]", Min: 2, Repeats: true, Set: addForward},
	{Syntax: zoneSyntax, Min: 2, Repeats: true, Set: addCopy},
	{Syntax: "iterate ZONE...", Min: 1, Repeats: true, Set: addIterate},
	{Syntax: "ca FILE...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error {
		for _, path := range args {
			pem, err := options.Authorities(s.path(path))
			if err != nil {
				return err
			}
			s.CA += pem
		}
		return nil
	}},
	{Syntax: "hints FILE", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.Hints, err = s.read(args[0], recursor.ReadHints)
		return err
	}},
	{Syntax: "trust_anchor FILE|builtin|off", Min: 1, Max: 1, Repeats: true, Set: setAnchors},
	{Syntax: "insecure NAME...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error {
		return options.AppendNames(&s.Insecure, args)
	}},
	{Syntax: "minimise on|off", Min: 1, Max: 1, Set: func(s *settings, args []string) error {
		return choose(&s.NoMinimise, args[0], "on or off", map[string]bool{"on": false, "off": true})
	}},
	{Syntax: "min_ttl SECONDS", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.MinTTL, err = options.Duration(args[0], 0, longestTTL)
		return err
	}},
	{Syntax: "max_ttl SECONDS", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.MaxTTL, err = options.Duration(args[0], time.Second, longestTTL)
		return err
	}},
	{Syntax: "max_negative_ttl SECONDS", Min: 1, Max: 1, Set: func(s *settings, args []string) error {
		ttl, err := options.Duration(args[0], 0, longestTTL)
		s.MaxNegativeTTL = cmp.Or(ttl, -1)
		return err
	}},
	{Syntax: "aggressive_nsec on|off", Min: 1, Max: 1, Set: func(s *settings, args []string) error {
		return choose(&s.NoAggressiveNSEC, args[0], "on or off", map[string]bool{"on": false, "off": true})
	}},
	{Syntax: "source ADDR...", Min: 1, Set: setSources},
	{Syntax: "ipv6 auto|on|off", Min: 1, Max: 1, Set: func(s *settings, args []string) error {
		choices := map[string]recursor.IPv6{"auto": recursor.IPv6Auto, "on": recursor.IPv6On, "off": recursor.IPv6Off}
		return choose(&s.IPv6, args[0], "auto, on or off", choices)
	}},
	{Syntax: "validation_time TIME", Min: 1, Max: 1, Set: func(s *settings, args []string) error {
		at, err := time.Parse(time.RFC3339, args[0])
		if err != nil {
			return fmt.Errorf("%q is not a time such as 2026-01-02T15:04:05Z", args[0])
		}
		s.ValidationTime = at.UTC()
		return nil
	}},
	{Syntax: "cache_size SIZE", Min: 1, Max: 1, Set: setCacheSize},
	{Syntax: "keep_cache on|off", Min: 1, Max: 1, Set: func(s *settings, args []string) error {
		return choose(&s.forgets, args[0], "on or off", map[string]bool{"on": false, "off": true})
	}},
	{Syntax: "serve_stale TIME|off", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		if args[0] == "off" || args[0] == "0" {
			s.MaxStale = -1
			return nil
		}
		s.MaxStale, err = options.Duration(args[0], time.Second, longestTTL)
		return err
	}},
	{Syntax: "not_local NAME...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error {
		return options.AppendNames(&s.NotLocal, args)
	}},
	{Syntax: "dns64 PREFIX", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.DNS64, err = subnet.Parse(args[0])
		if err != nil || !s.DNS64.Addr().Is6() || !slices.Contains([]int{32, 40, 48, 56, 64, 96}, s.DNS64.Bits()) {
			return fmt.Errorf("%q is not an IPv6 prefix of 32, 40, 48, 56, 64 or 96 bits, such as 64:ff9b::/96", args[0])
		}
		return nil
	}},
	{Syntax: "udp_size BYTES", Min: 1, Max: 1, Set: func(s *settings, args []string) error {
		size, err := options.Int(args[0], dns.MinMsgSize, pipeline.MaxUDPQuery)
		s.UDPSize = uint16(size)
		return err
	}},
	{Syntax: "glue strict|any", Min: 1, Max: 1, Set: func(s *settings, args []string) error {
		return choose(&s.AnyGlue, args[0], "strict or any", map[string]bool{"strict": false, "any": true})
	}},
}

func (s *settings) path(written string) string {
	if !filepath.IsAbs(written) && s.root != "" {
		return filepath.Join(s.root, written)
	}
	return written
}

func (s *settings) read(path string, parse func(io.Reader, string) ([]dns.RR, error)) ([]dns.RR, error) {
	path = s.path(path)
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return parse(file, path)
}

func setAnchors(s *settings, args []string) error {
	if s.NoValidation || args[0] == "off" && s.Anchors != nil {
		return fmt.Errorf("%q cannot stand beside another trust_anchor line", "off")
	}
	if args[0] == "off" {
		s.NoValidation = true
		return nil
	}
	if args[0] == "builtin" {
		s.Anchors = append(s.Anchors, recursor.RootAnchors()...)
		return nil
	}
	anchors, err := s.read(args[0], recursor.ReadAnchors)
	s.Anchors = append(s.Anchors, anchors...)
	return err
}

func setSources(s *settings, args []string) (err error) {
	s.Sources, err = options.Each(args, options.Addr)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(s.Sources, netip.Addr.IsMulticast); i >= 0 {
		return fmt.Errorf("%s is a multicast address, which cannot be sent from", args[i])
	}
	if len(s.Sources) > 2 || len(s.Sources) == 2 && s.Sources[0].Is4() == s.Sources[1].Is4() {
		return fmt.Errorf("give at most one IPv4 and one IPv6 address, not %s", strings.Join(args, " "))
	}
	return nil
}

func setCacheSize(s *settings, args []string) (err error) {
	s.CacheSize, err = options.Size(args[0], minCacheSize)
	return err
}

func choose[V any](into *V, arg, allowed string, choices map[string]V) error {
	value, ok := choices[arg]
	if !ok {
		return fmt.Errorf("%q is not %s", arg, allowed)
	}
	*into = value
	return nil
}
