package recursor

import (
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/gaps"
	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

// Each table's share of the cache, in percent. They are apart so that a flood of
// one kind of entry cannot push out another.
const (
	linksShare    = 60
	cutsShare     = 14
	gapsShare     = 10
	trustsShare   = 7
	hostsShare    = 3
	serversShare  = 3
	failuresShare = 2
	passedShare   = 1
)

// store is the cache. Its tables are also its ranks of trust (RFC 2181 section
// 5.4.1): clients are answered only from links, which hold what a zone's own
// servers said to that very question. Glue, referrals and the addresses of
// servers are only for finding servers.
type store struct {
	links    *cache.Table[cache.Key, *link]
	failures *cache.Table[cache.Key, *failure]
	cuts     *cache.Table[cache.Key, *cut]
	hosts    *cache.Table[cache.Key, *host]
	passed   *cache.Table[cache.Key, passage]
	trusts   *cache.Table[cache.Key, *trust]
	gaps     *cache.Table[cache.Key, *gaps.Zone]

	gapsPerZone int
}

type table interface {
	Usage() (entries int, bytes int64)
}

func newStore(size int64) *store {
	return &store{
		links:    cache.ByName[*link](size * linksShare / 100),
		failures: cache.ByName[*failure](size * failuresShare / 100),
		cuts:     cache.ByName[*cut](size * cutsShare / 100),
		hosts:    cache.ByName[*host](size * hostsShare / 100),
		passed:   cache.ByName[passage](size * passedShare / 100),
		trusts:   cache.ByName[*trust](size * trustsShare / 100),
		gaps:     cache.ByName[*gaps.Zone](size * gapsShare / 100),

		gapsPerZone: int(size * gapsShare / 100 / 4),
	}
}

func (s *store) tables() []table {
	return []table{s.links, s.failures, s.cuts, s.hosts, s.passed, s.trusts, s.gaps}
}

func (s *store) flush(name string, match func(string) bool) int {
	keys := func(key cache.Key) bool { return match(key.Name) }
	// The proofs of the zones above would go on denying the name.
	s.gaps.DeleteFunc(func(key cache.Key) bool { return match(key.Name) || names.Within(name, key.Name) })
	s.passed.DeleteFunc(keys)
	return s.links.DeleteFunc(keys) + s.failures.DeleteFunc(keys) + s.cuts.DeleteFunc(keys) +
		s.hosts.DeleteFunc(keys) + s.trusts.DeleteFunc(keys)
}

// aliasKey returns where an alias that answers key is kept. One alias serves all
// types, but for those that may stand beside a CNAME or belong to the parent.
func aliasKey(key cache.Key) cache.Key {
	switch key.Type {
	case dns.TypeDS, dns.TypeDNSKEY, dns.TypeNSEC, dns.TypeRRSIG, dns.TypeANY, dns.TypeSOA, dns.TypeNS:
		return key
	}
	return cache.Key{Name: key.Name, Type: dns.TypeCNAME}
}

// link returns the newest link for key, which may have run out, or nil.
func (s *store) link(key cache.Key, now time.Time) *link {
	own := s.current(key)
	if own.fresh(now) {
		return own
	}
	if alias := s.current(aliasKey(key)); alias != nil && alias.kind == scrub.Alias && (own == nil || alias.expires.After(own.expires)) {
		return alias
	}
	return own
}

// current leaves out a link from a former version of our copy of its zone.
func (s *store) current(key cache.Key) *link {
	if l := s.links.Get(key); l != nil && !ended(l.edition) {
		return l
	}
	return nil
}

// keep stores l in place of whatever answered key before.
func (s *store) keep(key cache.Key, l *link) {
	s.failures.Delete(key)
	at := key
	if l.kind == scrub.Alias {
		at = aliasKey(key)
	}
	if l.ttl <= 0 {
		s.drop(key)
		return
	}
	s.links.Put(at, l)
	if at != key {
		s.links.Delete(key)
	} else if alias := aliasKey(key); alias != key {
		s.dropAlias(alias)
	}
}

func (s *store) drop(key cache.Key) {
	s.links.Delete(key)
	s.dropAlias(aliasKey(key))
}

func (s *store) dropAlias(key cache.Key) {
	if old := s.links.Get(key); old != nil && old.kind == scrub.Alias {
		s.links.Delete(key)
	}
}

// cut returns the closest live delegation on a route that name is within, or nil.
func (s *store) cut(z *route, name string, now time.Time) *cut {
	for {
		if c := s.cuts.Get(z.cutKey(name)); c != nil && now.Before(c.expires) && !ended(c.edition) {
			return c
		}
		if name == names.Root {
			return nil
		}
		name = names.Parent(name)
	}
}
