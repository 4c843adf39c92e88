package engine

import (
	"fmt"
	"hash/crc32"
	"net/netip"
	"time"

	"github.com/activedns/activedns/internal/commons"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/fleet"
	"github.com/activedns/activedns/internal/storage"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/urlselector"
	"github.com/activedns/activedns/worker"
)

// Config is the options of the activedns directive. It holds plain values only,
// so that a reload can tell whether anything changed.
type Config struct {
	Storage storage.Config
	Role    fleet.Role
	Names   urlselector.Config
	Policy  selector.Policy

	Resolvers    []worker.Resolver
	ResolverRate float64
	Discover     Discover
	ProbeRate    float64
	Sources      []netip.Addr
	Contact      string
	CA           string // PEM, trusted beside the system's authorities

	// NAT64 holds the prefixes under which the recursors make up addresses.
	NAT64 []netip.Prefix

	Monitor time.Duration
	Shadow  bool
}

// DefaultConfig returns the defaults, but for the state directory.
func DefaultConfig() Config {
	return Config{
		Storage:      storage.Config{Site: storage.DefaultSite},
		Role:         fleet.RoleAll,
		Names:        urlselector.Config{Share: 0.10, MaxNames: 100_000, Cycle: 24 * time.Hour},
		Policy:       selector.Policy{TTL: time.Minute},
		Resolvers:    worker.Preset("world"),
		ResolverRate: 20,
		ProbeRate:    500,
		Monitor:      10 * time.Minute,
	}
}

// proofLife outlasts one missed cycle.
func (c *Config) proofLife() time.Duration {
	return max(2*c.Names.Cycle, 2*time.Hour)
}

// digest covers the options whose change makes measuring again worthwhile.
func (c *Config) digest() uint32 {
	options := fmt.Append(nil, c.Policy.Allow, c.Policy.Deny, c.Resolvers, c.CA)
	if c.Discover.ECS { // without it, the digest is the one that stored tables have
		options = fmt.Append(options, c.Discover.Networks)
	}
	if len(c.Policy.Only)+len(c.Policy.Prefer) > 0 {
		options = fmt.Append(options, c.Policy.Only, c.Policy.Prefer)
	}
	return crc32.ChecksumIEEE(options) | 1
}

// Host is what the embedding server gives an engine.
type Host struct {
	environ.Env
	Log     environ.Logger
	OnEvict func(table.Eviction)
	// OnOrders, which may be nil, hears that those in force have changed. It must not wait.
	OnOrders func()
	Commons  *commons.Process // nil if no other site could share it
}

// StorageKey is where the setup of a Corefile leaves the storage.Offline of each site, for the commands
// that open the store themselves.
type StorageKey struct{}
