package policy

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/policy"
	"github.com/activedns/activedns/internal/policy/feed"
	"github.com/activedns/activedns/internal/policy/rules"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/internal/transfer"
	"github.com/activedns/activedns/plugin/internal/options"
)

const (
	defaultRefresh         = 24 * time.Hour
	minRefresh, maxRefresh = time.Second, 365 * 24 * time.Hour
)

// private is RFC 1918's ranges, the unique-local one and the link-local ones.
var private = []string{"10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "169.254.0.0/16", "fc00::/7", "fe80::/10"}

// settings is one policy as it is written.
type settings struct {
	groups        []string
	records       *rules.Zone // nil if there is none
	names, except []string
	exact         []string
	types         []uint16
	askedOnly     bool
	addresses     []netip.Prefix
	feeds         []feed.Source
	key           transfer.Key
	refresh       time.Duration
	rule          rules.Rule
}

var optionTable = []options.Option[settings]{
	{Syntax: "for GROUP...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error {
		s.groups = append(s.groups, args...)
		return nil
	}},
	{Syntax: `record "NAME TTL IN TYPE DATA"`, Min: 1, Repeats: true, Set: addRecord},
	{Syntax: "name NAME...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error { return options.AppendNames(&s.names, args) }},
	{Syntax: "exact NAME...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error {
		names, err := options.Each(args, exactName)
		s.exact = append(s.exact, names...)
		return err
	}},
	{Syntax: "type TYPE...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error {
		types, err := options.Each(args, recordType)
		s.types = append(s.types, types...)
		return err
	}},
	{Syntax: "aliases on|off", Min: 1, Max: 1, Set: func(s *settings, args []string) error {
		if args[0] != "on" && args[0] != "off" {
			return fmt.Errorf("%q is not on or off", args[0])
		}
		s.askedOnly = args[0] == "off"
		return nil
	}},
	{Syntax: "list FILE|URL", Min: 1, Repeats: true, Set: func(s *settings, args []string) error {
		sources, err := options.Each(args, locate)
		s.feeds = append(s.feeds, sources...)
		return err
	}},
	{Syntax: "rpz ZONE FILE|URL|primary ADDR...", Min: 2, Repeats: true, Set: addZone},
	{Syntax: "key FILE", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.key, err = transfer.ReadKey(args[0])
		return err
	}},
	{Syntax: "address private|CIDR...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error {
		if i := slices.Index(args, "private"); i >= 0 {
			args = slices.Replace(args, i, i+1, private...)
		}
		prefixes, err := options.Each(args, subnet.Parse)
		s.addresses = append(s.addresses, prefixes...)
		return err
	}},
	{Syntax: "except NAME...", Min: 1, Repeats: true, Set: func(s *settings, args []string) error { return options.AppendNames(&s.except, args) }},
	{Syntax: "action nxdomain|nodata|refuse|servfail|drop|allow|log|tcp-only|strip|redirect ADDR...|NAME", Min: 1, Set: setAction},
	{Syntax: "refresh TIME", Min: 1, Max: 1, Set: func(s *settings, args []string) (err error) {
		s.refresh, err = options.Duration(args[0], minRefresh, maxRefresh)
		return err
	}},
}

func exactName(arg string) (string, error) {
	parent, wild := strings.CutPrefix(arg, "*.")
	name, err := options.Name(parent)
	if wild {
		name = "*." + name
	}
	return name, err
}

func recordType(arg string) (uint16, error) {
	text := strings.ToUpper(arg)
	if rrtype, ok := dns.StringToType[text]; ok {
		return rrtype, nil
	}
	number, err := strconv.ParseUint(strings.TrimPrefix(text, "TYPE"), 10, 16)
	if err != nil {
		return 0, fmt.Errorf("%q is not a type, such as AAAA, HTTPS or TYPE65", arg)
	}
	return uint16(number), nil
}

func addRecord(s *settings, args []string) error {
	text := strings.Join(args, " ")
	if s.records == nil {
		s.records = rules.NewZone(".")
	}
	parser := dns.NewZoneParser(strings.NewReader(text+"\n"), ".", "")
	parser.SetDefaultTTL(policy.TTL)
	rr, parsed := parser.Next()
	_, more := parser.Next()
	switch {
	case parser.Err() != nil:
		return fmt.Errorf("%q is not a record: %s", text, strings.TrimPrefix(parser.Err().Error(), "dns: "))
	case !parsed || more || strings.TrimSpace(strings.TrimPrefix(rr.String(), rr.Header().String())) == "":
		return fmt.Errorf(`%q is not one record, such as "www.example.edu. 60 IN A 192.0.2.1"`, text)
	}
	return s.records.AddLocal(rr)
}

// locate tells a URL from a file.
func locate(arg string) (source feed.Source, err error) {
	if !strings.Contains(arg, "://") {
		source.File, err = filepath.Abs(arg)
		return source, err
	}
	if u, err := url.Parse(arg); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return source, errors.New("a URL begins with https:// or http://, and names a host") // the URL may hold a key
	}
	return feed.Source{URL: arg}, nil
}

func addZone(s *settings, args []string) error {
	zone, err := options.Name(args[0])
	if err != nil {
		return err
	}
	var source feed.Source
	switch {
	case args[1] == "primary" && len(args) > 2:
		source.Primaries, err = options.Each(args[2:], transfer.ParsePrimary)
	case args[1] != "primary" && len(args) == 2:
		source, err = locate(args[1])
	default:
		err = errors.New(`write it as "rpz ZONE FILE" or "rpz ZONE primary ADDR..."`)
	}
	source.Zone = dns.Fqdn(zone)
	s.feeds = append(s.feeds, source)
	return err
}

func setAction(s *settings, args []string) (err error) {
	plain := []rules.Action{rules.NXDomain, rules.NoData, rules.Refuse, rules.ServFail, rules.Drop, rules.Allow, rules.Log, rules.TCPOnly, rules.Strip}
	switch i := slices.IndexFunc(plain, func(a rules.Action) bool { return a.String() == args[0] }); {
	case i >= 0 && len(args) == 1:
		s.rule.Action = plain[i]
	case args[0] == rules.Redirect.String() && len(args) > 1:
		s.rule, err = redirect(args[1:])
	default:
		err = fmt.Errorf("%q is not one of %v, redirect ADDR... or redirect NAME", strings.Join(args, " "), plain)
	}
	return err
}

func redirect(to []string) (rules.Rule, error) {
	if _, err := options.Addr(to[0]); err != nil && len(to) == 1 {
		name, err := options.Name(to[0])
		if err == nil && name == "" {
			err = errors.New("the root is no place to redirect to")
		}
		return policy.AliasTo(name), err
	}
	addrs, err := options.Each(to, options.Addr)
	return policy.RedirectTo(addrs), err
}

// complete gives the feeds the options that may stand after them.
func (s *settings) complete() error {
	keyed := false
	for i := range s.feeds {
		switch source := &s.feeds[i]; {
		case source.URL != "":
			source.Refresh = s.refresh
		case source.Primaries != nil:
			source.Key, keyed = s.key, true
		}
	}
	switch {
	case s.records == nil && len(s.names)+len(s.exact)+len(s.addresses)+len(s.feeds) == 0:
		return errors.New(`it matches nothing; give it a record, name, list, rpz or address, or "name ." for all names`)
	case s.rule.Action == rules.Strip && len(s.names)+len(s.exact)+len(s.feeds) > 0:
		return errors.New("strip takes addresses out of an answer, so it goes with address alone")
	case s.key != transfer.Key{} && !keyed:
		return errors.New(`its key is of use only with "rpz ZONE primary ADDR..."`)
	}
	return nil
}
