// Package dnsname holds the limits of a domain name, and the spelling in which
// the stages pass names to each other.
package dnsname

import (
	"strings"

	"golang.org/x/net/idna"
	"golang.org/x/net/publicsuffix"
)

const (
	// MaxWire is the longest name on the wire (RFC 1035 section 2.3.4).
	MaxWire = 255
	// MaxText is the same name as Plain spells it.
	MaxText = MaxWire - 2
	// MaxLabel is the longest label.
	MaxLabel = 63
	// MaxAliases is how many CNAMEs are followed within one reply. More is a loop.
	MaxAliases = 16
)

// Plain returns a name in lower case, with no final dot.
func Plain(name string) string { return strings.ToLower(strings.TrimSuffix(name, ".")) }

var international = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false))

// ASCII returns a name as a browser would look it up. Underscores and the hyphens of
// names such as r3---sn-ab5l pass.
func ASCII(name string) (string, error) { return international.ToASCII(name) }

// Registered returns the domain that one owner holds a plain name under, by the
// Public Suffix List. A name that is itself a suffix stands for itself.
func Registered(name string) string {
	if domain, err := publicsuffix.EffectiveTLDPlusOne(name); err == nil {
		return domain
	}
	return name
}
