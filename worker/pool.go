package worker

import (
	"net/netip"
	"regexp"

	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/table"
)

// poolNetworks is how many networks one answer must span to be taken for a pool. A
// CDN gives the edges of one place, or of two.
const poolNetworks = 3

// poolName matches a label, but for the last, that speaks of time, mail or a pool.
var poolName = regexp.MustCompile(`(^|[.-])([a-z]*ntp|time|clock|tick|tock|pool|mail|smtp|imap|pop|mx)s?[0-9]*[._-]`)

// isPool reports whether a name may stand for servers whose work is not the web.
// Many such answer on the web's ports as well, which then proves nothing.
func isPool(r *table.Record) bool {
	networks := map[netip.Prefix]bool{}
	for _, addr := range r.Owner.Addrs {
		networks[subnet.Of(addr)] = true
	}
	return len(networks) >= poolNetworks || poolName.MatchString(r.Name) || poolName.MatchString(r.Owner.Target)
}
