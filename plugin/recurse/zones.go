package recurse

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/coredns/coredns/plugin"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/transfer"
	"github.com/activedns/activedns/plugin/internal/options"
	"github.com/activedns/activedns/recursor"
)

const zoneSyntax = "zone ZONE FILE|primary ADDR... [key FILE]"

func addStub(s *settings, args []string) error {
	addrs, err := options.Each(args[1:], transfer.ParsePrimary)
	if err != nil {
		return err
	}
	z := campus.Zone{Kind: campus.Stub}
	for _, addr := range addrs {
		z.Servers = append(z.Servers, dnsclient.Server{Addr: addr})
	}
	return s.addZone(args[0], z)
}

func addForward(s *settings, args []string) (err error) {
	z, addrs := campus.Zone{Kind: campus.Forward}, args[1:]
	if last := len(addrs) - 1; addrs[last] == "first" {
		z.First, addrs = true, addrs[:last]
	}
	if len(addrs) == 0 {
		return errors.New(`"first" must follow the address of a forwarder`)
	}
	z.Servers, err = options.Each(addrs, dnsclient.ParseServer)
	if err != nil {
		return err
	}
	return s.addZone(args[0], z)
}

func addIterate(s *settings, args []string) error {
	for _, arg := range args {
		if err := s.addZone(arg, campus.Zone{Kind: campus.Iterate}); err != nil {
			return err
		}
	}
	return nil
}

func addCopy(s *settings, args []string) (err error) {
	if args[1] != "primary" {
		if len(args) > 2 {
			return fmt.Errorf("write it as %q", zoneSyntax)
		}
		return s.addZone(args[0], campus.Zone{Kind: campus.File, Path: s.path(args[1])})
	}
	z, addrs := campus.Zone{Kind: campus.Secondary}, args[2:]
	at := slices.Index(addrs, "key")
	if len(addrs) == 0 || at == 0 || at > 0 && at != len(addrs)-2 {
		return fmt.Errorf("write it as %q", zoneSyntax)
	}
	if at > 0 {
		z.Key, err = transfer.ReadKey(s.path(addrs[at+1]))
		if err != nil {
			return err
		}
		addrs = addrs[:at]
	}
	z.Primaries, err = options.Each(addrs, transfer.ParsePrimary)
	if err != nil {
		return err
	}
	return s.addZone(args[0], z)
}

// addZone gives z each name that arg stands for.
func (s *settings) addZone(arg string, z campus.Zone) error {
	names, err := zoneNames(arg)
	if err != nil {
		return err
	}
	if err := checkServers(z); err != nil {
		return err
	}
	if len(names) > 1 && (z.Kind == campus.File || z.Kind == campus.Secondary) {
		return fmt.Errorf("%s spans %d reverse zones; give each a line of its own", arg, len(names))
	}
	for _, name := range names {
		if i := slices.IndexFunc(s.Zones, func(other campus.Zone) bool { return other.Name == name }); i >= 0 {
			return fmt.Errorf("%q is a %s zone already; give all of its servers on one line", name, s.Zones[i].Kind)
		}
		if len(s.Zones) == campus.MaxZones {
			return fmt.Errorf("there are more than %d zones", campus.MaxZones)
		}
		if z.Kind == campus.File {
			note, err := recursor.CheckZoneFile(name, z.Path)
			if err != nil {
				return err
			}
			if note != "" {
				s.notes = append(s.notes, note)
			}
		}
		z.Name = name
		s.Zones = append(s.Zones, z)
	}
	return nil
}

func checkServers(z campus.Zone) error {
	addrs := slices.Clone(z.Primaries)
	for _, server := range z.Servers {
		addrs = append(addrs, server.Addr)
	}
	if len(addrs) > campus.MaxServers {
		return fmt.Errorf("a zone may have %d servers at most", campus.MaxServers)
	}
	for _, addr := range addrs {
		if addr.Addr().IsUnspecified() || addr.Addr().IsMulticast() {
			return fmt.Errorf("%s cannot be the address of a server", addr.Addr())
		}
	}
	return nil
}

// classless is a reverse zone for part of a /24 (RFC 2317).
var classless = regexp.MustCompile(`^\d+/\d+(\.\d+){3}\.in-addr\.arpa$`)

// zoneNames takes a network for its reverse zones.
func zoneNames(arg string) ([]string, error) {
	if network, err := netip.ParsePrefix(arg); err == nil {
		return plugin.Host(network.Masked().String()).NormalizeExact(), nil
	}
	if name := strings.ToLower(strings.TrimSuffix(arg, ".")); classless.MatchString(name) {
		return []string{name + "."}, nil
	}
	name, err := options.Name(arg)
	return []string{name + "."}, err
}
