package distance

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/textfile"
)

var (
	errTooManyHosts = fmt.Errorf("there are more than %d hosts", maxHosts)

	// A name has a dot, and a last label that no mistyped address has.
	hostName = regexp.MustCompile(`^([a-z0-9_-]{1,63}\.)+[a-z][a-z0-9-]{0,62}$`)
	heading  = regexp.MustCompile(`(?i)^(host|host ?name|name|domain|server|address|ip|ip[ _]address)(e?s)?$`)
)

// ReadHosts reads a file with one address or name on each line. It skips blank
// lines, comments after #, and a heading such as "host".
func ReadHosts(path string) ([]string, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	var hosts []string
	number := 0
	for line := range strings.Lines(string(text)) {
		number++
		line, _, _ = strings.Cut(line, "#")
		// A spreadsheet leaves quotes and empty cells around a lone column.
		line = strings.Trim(line, " \t\n\",;\ufeff")
		if line == "" || hosts == nil && heading.MatchString(line) {
			continue
		}
		host, err := parseHost(line)
		if err == nil && len(hosts) == maxHosts {
			err = errTooManyHosts
		}
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, number, err)
		}
		hosts = append(hosts, host)
	}
	if hosts == nil {
		return nil, fmt.Errorf("%s names no host", path)
	}
	return hosts, nil
}

// parseHosts keeps the first of those that are the same.
func parseHosts(texts []string) ([]string, error) {
	switch {
	case len(texts) == 0:
		return nil, errors.New("there is no host to rank")
	case len(texts) > maxHosts:
		return nil, errTooManyHosts
	}
	var hosts []string
	seen := map[string]bool{}
	for _, text := range texts {
		host, err := parseHost(text)
		if err != nil {
			return nil, err
		}
		if !seen[host] {
			hosts, seen[host] = append(hosts, host), true
		}
	}
	return hosts, nil
}

// parseHost returns an address or a name in its one plain spelling.
func parseHost(text string) (string, error) {
	text = strings.TrimSpace(text)
	if addr, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil && addr.Zone() == "" {
		return addr.Unmap().String(), nil
	}
	if name, ok := parseName(text); ok {
		return name, nil
	}
	return "", fmt.Errorf("%.80q is not one IP address or one full host name", text)
}

func parseName(text string) (string, bool) {
	if len(text) > 4*dnsname.MaxText { // the most that it takes in UTF-8
		return "", false
	}
	name := strings.ToLower(text)
	// IDNA would refuse some names that hosts really have, such as r1---sn.example.
	if strings.ContainsFunc(name, func(r rune) bool { return r > '~' }) {
		var err error
		name, err = dnsname.ASCII(text)
		if err != nil {
			return "", false
		}
	}
	name = strings.TrimSuffix(name, ".")
	return name, len(name) <= dnsname.MaxText && hostName.MatchString(name)
}
