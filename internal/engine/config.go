package engine

import (
	"crypto/x509"
	"fmt"
	"hash/crc32"
	"net/netip"
	"time"

	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/urlselector"
	"github.com/activedns/activedns/worker"
)

// Config is the options of the activedns directive. It holds plain values only,
// so that a reload can tell whether anything changed.
type Config struct {
	Storage Storage
	Role    Role
	Names   urlselector.Config
	Policy  selector.Policy

	Resolvers    []worker.Resolver
	ResolverRate float64
	Discover     Discover
	ProbeRate    float64
	Sources      []netip.Addr
	Contact      string
	CA           string // PEM, trusted beside the system's authorities

	Monitor time.Duration
	Shadow  bool
}

// Role is what a server of a fleet may do.
type Role string

// The roles.
const (
	RoleAll     Role = "all"
	RoleServe   Role = "serve"   // it never probes
	RoleMeasure Role = "measure" // it changes no answer
)

// DefaultConfig returns the defaults, but for the state directory.
func DefaultConfig() Config {
	return Config{
		Storage:      Storage{Site: "default"},
		Role:         RoleAll,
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
	return crc32.ChecksumIEEE(options) | 1
}

func roots(pem string) *x509.CertPool {
	if pem == "" {
		return nil
	}
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	pool.AppendCertsFromPEM([]byte(pem))
	return pool
}

// Host is what the embedding server gives an engine.
type Host struct {
	environ.Env
	Log     Logger
	OnEvict func(table.Eviction)
}

// Logger is the server's log.
type Logger interface {
	Infof(format string, args ...any)
	Warningf(format string, args ...any)
}
