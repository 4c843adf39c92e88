package host

import (
	"bytes"
	"errors"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
)

type corefileKey struct{}

// ServerBlocks returns every block of the Corefile that is starting, as it is
// written. CoreDNS shows a directive only its own, so this reads the file again.
func ServerBlocks(c *caddy.Controller) ([]caddyfile.ServerBlock, error) {
	c.Set(corefileKey{}, c) // tells our instance from one that it replaces
	for _, instance := range caddy.Instances() {
		instance.StorageMu.RLock()
		ours := instance.Storage[corefileKey{}] == c
		instance.StorageMu.RUnlock()
		if ours {
			corefile := instance.Caddyfile()
			return caddyfile.Parse(corefile.Path(), bytes.NewReader(corefile.Body()), nil)
		}
	}
	return nil, errors.New("the running Corefile cannot be found")
}
