package doh

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"github.com/miekg/dns"
	"golang.org/x/net/publicsuffix"

	"github.com/activedns/activedns/internal/dnsname"
)

const (
	// cachedName is asked when the operator names no zone. Made-up names under
	// somebody else's would load servers that never agreed to it.
	cachedName = "example.com."

	labelLength = 26 // of rand.Text, which holds 128 bits
	maxZone     = dnsname.MaxText - 1 - labelLength
)

var (
	zoneForm = regexp.MustCompile(`^[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*$`)
)

// parseZone returns the zone in lower-case ASCII, with no final dot. It takes
// the name of a wildcard for the zone that holds it.
func parseZone(text string) (string, error) {
	zone, err := dnsname.ASCII(strings.TrimPrefix(strings.TrimSpace(text), "*."))
	zone = strings.TrimSuffix(zone, ".")
	_, notAddr := netip.ParseAddr(zone)
	suffix, registry := publicsuffix.PublicSuffix(zone)
	switch {
	case len(zone) > maxZone:
		return "", fmt.Errorf("the zone has %d characters, and %d is the most that leaves room for a new label", len(zone), maxZone)
	case err != nil || notAddr == nil || !zoneForm.MatchString(zone):
		return "", fmt.Errorf("the zone %q is not a domain name such as probe.example.org", text)
	case registry && suffix == zone:
		return "", fmt.Errorf("the zone %q belongs to a registry; name one of your own", text)
	}
	return zone, nil
}

// nextName returns a name that no resolver has seen, if there is a zone.
func (r *run) nextName() string {
	if r.Zone == "" {
		return cachedName
	}
	return strings.ToLower(rand.Text()[:labelLength]) + "." + dns.Fqdn(r.Zone)
}
