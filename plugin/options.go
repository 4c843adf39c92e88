package plugin

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/fleet"
	"github.com/activedns/activedns/internal/storage"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/internal/textfile"
	"github.com/activedns/activedns/plugin/internal/options"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

const (
	maxResolvers = 63 // a candidate remembers 64 sources, the owner among them
	maxNetworks  = 4  // of ours; each takes one of a walk's few queries
	maxRate      = 10_000_000
	maxCycle     = 14 * 24 * time.Hour // candidates leave after 21 days unseen
)

// settings is all that the block of the directive can say.
type settings struct {
	engine.Config
	groups     []string // sorted; none means all that no other site is for
	admin      string   // empty if it is not given
	noFastLane bool
}

var optionTable = []options.Option[settings]{
	{Syntax: "for GROUP...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error {
		s.groups = append(s.groups, args...)
		return nil
	}},
	{Syntax: "data DIR", Min: 1, Max: 1, Set: setData},
	{Syntax: "store redis://HOST:PORT/DB", Min: 1, Max: 1, Set: setStore},
	{Syntax: "store_password_file FILE", Min: 1, Max: 1, Set: setPassword},
	{Syntax: "site NAME", Min: 1, Max: 1, Set: setSite},
	{Syntax: "role all|serve|measure", Min: 1, Max: 1, Set: setRole},
	{Syntax: "resolvers world|china|ADDR...", Min: 1, Repeats: true, Set: addResolvers},
	{Syntax: "resolver_rate QUERIES_A_SECOND", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.ResolverRate, err = parseRate(args[0], 0.1)
		return err
	}},
	{Syntax: "discover off|ecs [OUR_PUBLIC_CIDR...]", Min: 1, Set: setDiscover},
	{Syntax: "probe_rate PROBES_A_SECOND", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.ProbeRate, err = parseRate(args[0], 1)
		return err
	}},
	{Syntax: "source ADDR...", Min: 1, Max: 2, Set: setSources},
	{Syntax: "contact URL", Min: 1, Max: 1, Set: setContact},
	{Syntax: "seed FILE...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error {
		s.Names.Seeds = append(s.Names.Seeds, args...)
		return nil
	}},
	{Syntax: "top SHARE% [MOST_NAMES]", Min: 1, Max: 2, Set: setTop},
	{Syntax: "cycle DURATION", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.Names.Cycle, err = parseInterval(args[0], time.Second)
		return err
	}},
	{Syntax: "monitor DURATION", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.Monitor, err = parseInterval(args[0], 100*time.Millisecond)
		return err
	}},
	{Syntax: "ttl SECONDS", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.Policy.TTL, err = options.Duration(args[0], 0, 24*time.Hour)
		return err
	}},
	{Syntax: "mode steer|shadow", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.Shadow, err = either(args[0], "steer", "shadow")
		return err
	}},
	{Syntax: "verify tls|http|ping [NAME...]", Min: 1, Repeats: true, Set: addVerify},
	{Syntax: "ca FILE", Min: 1, Repeats: true, Set: addAuthorities},
	{Syntax: "allow CIDR...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error {
		return addPrefixes(&s.Policy.Allow, args)
	}},
	{Syntax: "deny CIDR...|FILE", Min: 1, Repeats: true, Set: addDenied},
	{Syntax: "only CIDR...|FILE", Min: 1, Repeats: true, Set: addOnly},
	{Syntax: "prefer CIDR...|FILE [MS]", Min: 1, Repeats: true, Set: addPreferred},
	{Syntax: "except NAME...|FILE", Min: 1, Repeats: true, Set: addExcepted},
	{Syntax: "builtin_except on|off", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.Policy.NoBuiltinExcept, err = either(args[0], "on", "off")
		return err
	}},
	{Syntax: "fast_lane on|off", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.noFastLane, err = either(args[0], "on", "off")
		return err
	}},
	{Syntax: "admin HOST:PORT|off", Min: 1, Max: 1, Set: setAdmin},
}

// either reports whether arg is the second of two words.
func either(arg, first, second string) (bool, error) {
	if arg != first && arg != second {
		return false, fmt.Errorf("%q is neither %s nor %s", arg, first, second)
	}
	return arg == second, nil
}

func parseRate(arg string, least float64) (float64, error) {
	rate, err := strconv.ParseFloat(arg, 64)
	if inRange := rate >= least && rate <= maxRate; err != nil || !inRange {
		return 0, fmt.Errorf("%q is not a number from %v to %d", arg, least, maxRate)
	}
	return rate, nil
}

// parseInterval wants a unit: "cycle 24", taken for seconds, would never stop probing.
func parseInterval(arg string, least time.Duration) (time.Duration, error) {
	if n, err := strconv.ParseFloat(arg, 64); err == nil && n > 0 {
		return 0, fmt.Errorf("%[1]q needs a unit, as in %[1]ss, %[1]sm or %[1]sh", arg)
	}
	return options.Duration(arg, least, maxCycle)
}

func setData(s *settings, args []string) error {
	if strings.HasPrefix(args[0], "~") {
		return fmt.Errorf("%q: a Corefile does not expand ~; write {$HOME}", args[0])
	}
	if info, err := os.Stat(args[0]); args[0] == "" || err == nil && !info.IsDir() {
		return fmt.Errorf("%q is not a directory", args[0])
	}
	s.Storage.Dir = args[0]
	return nil
}

func setStore(s *settings, args []string) error {
	s.Storage.Redis = args[0]
	if args[0] == "" {
		return errors.New("the URL is empty")
	}
	return s.Storage.Check()
}

var siteName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

func setSite(s *settings, args []string) error {
	if !siteName.MatchString(args[0]) {
		return fmt.Errorf("%q must be up to 63 letters, digits, dots, hyphens and underscores", args[0])
	}
	s.Storage.Site = args[0]
	return nil
}

func setRole(s *settings, args []string) error {
	s.Role = fleet.Role(args[0])
	if !slices.Contains([]fleet.Role{fleet.RoleAll, fleet.RoleServe, fleet.RoleMeasure}, s.Role) {
		return fmt.Errorf("%q is not all, serve or measure", args[0])
	}
	return nil
}

func setPassword(s *settings, args []string) error {
	text, err := textfile.Read(args[0])
	s.Storage.Password = strings.Trim(string(text), "\n")
	if err == nil && s.Storage.Password == "" {
		return fmt.Errorf("%s is empty", args[0])
	}
	return err
}

// complete fills in what depends on several options.
func (s *settings) complete() error {
	s.Policy.Index()
	s.Storage.Site = cmp.Or(s.Storage.Site, append(slices.Clip(s.groups), storage.DefaultSite)[0])
	slices.Sort(s.groups)
	s.groups = slices.Compact(s.groups)
	if s.Resolvers == nil {
		s.Resolvers = engine.DefaultConfig().Resolvers
	}
	for _, network := range s.Discover.Networks {
		if !engine.Public(&s.Policy, network.Addr()) {
			return fmt.Errorf("discover: %w", notPublic(network))
		}
	}
	if s.Storage.Redis != "" {
		s.Storage.CA, s.Storage.Password = s.CA, cmp.Or(s.Storage.Password, os.Getenv("ACTIVEDNS_REDIS_PASSWORD"))
	} else if s.Role == fleet.RoleServe {
		return errors.New("role serve follows another server's table, so it needs a store")
	}
	return nil
}

func addResolvers(s *settings, args []string) error {
	for _, arg := range args {
		resolvers := worker.Preset(arg)
		if resolvers == nil {
			resolver, err := worker.ParseResolver(arg)
			if err != nil {
				return fmt.Errorf("%w; the presets are world and china", err)
			}
			resolvers = append(resolvers, resolver)
		}
		for _, resolver := range resolvers {
			// Listed twice, it would get twice its rate.
			if !slices.ContainsFunc(s.Resolvers, resolver.Same) {
				s.Resolvers = append(s.Resolvers, resolver)
			}
		}
	}
	if len(s.Resolvers) > maxResolvers {
		return fmt.Errorf("there are %d, and %d is the most", len(s.Resolvers), maxResolvers)
	}
	return nil
}

func setDiscover(s *settings, args []string) (err error) {
	s.Discover.ECS, err = either(args[0], "off", "ecs")
	if err != nil {
		return err
	}
	switch networks := args[1:]; {
	case len(networks) > 0 && !s.Discover.ECS:
		return errors.New("off takes no networks")
	case len(networks) > maxNetworks:
		return fmt.Errorf("there are %d networks, and %d is the most", len(networks), maxNetworks)
	}
	err = addPrefixes(&s.Discover.Networks, args[1:])
	// What no later allow could mend is reported here, at its own line.
	for _, network := range s.Discover.Networks {
		if !engine.Public(&selector.Policy{Allow: s.Discover.Networks}, network.Addr()) {
			return notPublic(network)
		}
	}
	return err
}

func notPublic(network netip.Prefix) error {
	return fmt.Errorf("%s is not a public network; give the one that the internet sees, or none", network)
}

func setSources(s *settings, args []string) (err error) {
	s.Sources, err = options.Each(args, options.Addr)
	if err == nil && len(s.Sources) == 2 && s.Sources[0].Is4() == s.Sources[1].Is4() {
		return errors.New("give at most one IPv4 and one IPv6 address")
	}
	return err
}

func setContact(s *settings, args []string) error {
	unfit := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`()\`, r) }
	if u, err := url.Parse(args[0]); err != nil || u.Scheme == "" || len(args[0]) > 200 || strings.ContainsFunc(args[0], unfit) {
		return fmt.Errorf("%q is not a URL such as https://noc.example.edu/ or mailto:noc@example.edu", args[0])
	}
	s.Contact = args[0]
	return nil
}

func setTop(s *settings, args []string) (err error) {
	number, isShare := strings.CutSuffix(args[0], "%")
	percent, err := strconv.ParseFloat(number, 64)
	if inRange := percent > 0 && percent <= 100; err != nil || !isShare || !inRange {
		return fmt.Errorf("%q is not a share such as 10%%", args[0])
	}
	s.Names.Share = percent / 100
	if len(args) == 2 {
		s.Names.MaxNames, err = options.Int(args[1], 1, 10_000_000)
	}
	return err
}

func addVerify(s *settings, args []string) error {
	for _, verify := range []table.Verify{table.VerifyTLS, table.VerifyHTTP, table.VerifyPing} {
		if args[0] != verify.String() {
			continue
		}
		if len(args) == 1 {
			return addNames(&s.Policy.Verify, []string{"."}, verify)
		}
		return addNames(&s.Policy.Verify, args[1:], verify)
	}
	return fmt.Errorf("%q is not tls, http or ping", args[0])
}

func addNames(rules *map[string]table.Verify, args []string, verify table.Verify) error {
	names, err := options.Each(args, options.Name)
	if *rules == nil {
		*rules = map[string]table.Verify{}
	}
	for _, name := range names {
		(*rules)[name] = verify
	}
	return err
}

func addPrefixes(prefixes *[]netip.Prefix, args []string) error {
	more, err := options.Each(args, subnet.Parse)
	*prefixes = append(*prefixes, more...)
	return err
}

func addAuthorities(s *settings, args []string) error {
	for _, path := range args {
		pem, err := options.Authorities(path)
		if err != nil {
			return err
		}
		s.CA += pem
	}
	return nil
}

func setAdmin(s *settings, args []string) error {
	s.admin = args[0]
	if s.admin == "off" {
		return nil
	}
	_, port, err := net.SplitHostPort(args[0])
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil {
		return fmt.Errorf("%q is neither an address such as %s nor off", args[0], admin.DefaultAddr)
	}
	return nil
}
