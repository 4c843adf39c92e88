package recursor

import (
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/environ"
)

// The defaults of Config.
const (
	DefaultMaxTTL         = 24 * time.Hour
	DefaultMaxNegativeTTL = time.Hour      // RFC 2308 section 5
	DefaultMaxStale       = 24 * time.Hour // RFC 8767 section 5
	DefaultCacheSize      = 128 << 20
)

// IPv6 says whether servers are asked over IPv6.
type IPv6 uint8

// The choices of IPv6.
const (
	IPv6Auto IPv6 = iota // yes, but last while this host's route leads nowhere
	IPv6On
	IPv6Off
)

// Config sets up a Recursor. Its zero value resolves and validates from the
// internet's root.
type Config struct {
	// Hints holds the A and AAAA records of the root servers; nil means built in.
	Hints []dns.RR
	// Anchors holds DS and DNSKEY records; nil means the root's, built in.
	Anchors []dns.RR
	// NoValidation turns DNSSEC validation off.
	NoValidation bool
	// Insecure holds the names at and below which nothing is validated (RFC 7646).
	Insecure []string
	// ValidationTime is when signatures must hold; zero means now.
	ValidationTime time.Time
	// StateDir keeps the rollovers of the anchors; empty means memory alone.
	StateDir string

	// Zones are those whose names are not looked for at the root.
	Zones []campus.Zone
	// CA holds authorities in PEM form, which forwarders may show beside the system's.
	CA string

	// NoMinimise sends the whole name to every server.
	NoMinimise bool
	// NoAggressiveNSEC keeps the proofs about one name from answering for others.
	NoAggressiveNSEC bool
	// AnyGlue takes a referral's addresses for servers outside the referring zone.
	// They are used to reach the zone referred to, and for nothing else.
	AnyGlue bool
	// NotLocal holds the special-use names to resolve like any other.
	NotLocal []string
	// IPv6 is IPv6Auto when zero.
	IPv6 IPv6
	// DNS64 is the prefix of a NAT64 gateway, of 32, 40, 48, 56, 64 or 96 bits;
	// zero means that there is none.
	DNS64 netip.Prefix

	// MinTTL and MaxTTL bound how long records are kept. A zero MaxTTL means
	// DefaultMaxTTL.
	MinTTL, MaxTTL time.Duration
	// MaxNegativeTTL bounds how long a denial is kept, whatever MinTTL says. Zero means
	// DefaultMaxNegativeTTL, or MinTTL if that is more, and less than zero not at all.
	MaxNegativeTTL time.Duration
	// MaxStale is how long past its TTL an answer stands in for servers that are
	// down. Zero means DefaultMaxStale, and less than zero never.
	MaxStale time.Duration
	// CacheSize is in bytes; zero means DefaultCacheSize.
	CacheSize int64
	// UDPSize is the EDNS buffer that servers are offered; zero means 1232 bytes.
	UDPSize uint16

	// Network carries every query; nil means real sockets.
	Network dnsclient.Exchanger
	// Sources holds the addresses that real sockets send from; nil means any.
	Sources []netip.Addr
	// Now is the clock of TTLs and signatures; nil means the system's.
	Now func() time.Time
	// Warn takes sentences for the operator; nil drops them.
	Warn func(string)
	// Observe is told of each Event, from many goroutines; nil means nobody is.
	Observe func(Event)
}

func (c Config) withDefaults() Config {
	if c.Hints == nil {
		c.Hints = builtIn(rootHints, ReadHints)
	}
	if c.NoValidation {
		c.Anchors = nil
	} else if c.Anchors == nil {
		c.Anchors = RootAnchors()
	}
	c.Insecure, c.NotLocal = canonical(c.Insecure), canonical(c.NotLocal)
	if c.MaxTTL == 0 {
		c.MaxTTL = DefaultMaxTTL
	}
	if c.MaxNegativeTTL == 0 {
		c.MaxNegativeTTL = max(DefaultMaxNegativeTTL, c.MinTTL)
	}
	c.MaxNegativeTTL = max(c.MaxNegativeTTL, 0)
	if c.MaxStale == 0 {
		c.MaxStale = DefaultMaxStale
	}
	if c.CacheSize == 0 {
		c.CacheSize = DefaultCacheSize
	}
	if c.Network == nil {
		c.Network = &dnsclient.Client{Sources: c.Sources, Roots: environ.Roots(c.CA)}
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Warn == nil {
		c.Warn = func(string) {}
	}
	if c.Observe == nil {
		c.Observe = func(Event) {}
	}
	return c
}

func canonical(list []string) []string {
	out := make([]string, len(list))
	for i, name := range list {
		out[i] = dns.CanonicalName(name)
	}
	return out
}
