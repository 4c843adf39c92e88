package recursor

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/publicsuffix"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
	"github.com/activedns/activedns/recursor/internal/zonecopy"
)

// firstCopyWait is how long a query waits for a zone's first transfer.
const firstCopyWait = 3 * time.Second

// route is where the walks for the names of one configured zone begin. A nil route
// stands for the root servers.
type route struct {
	campus.Zone
	top *cut // the delegation that the configuration stands for
	// view keeps the delegations below a private zone apart from the public ones.
	view uint16
	// unlisted says that the public root cannot lead to the zone.
	unlisted bool
	// nearby says that its delegations may lead to this host or its link.
	nearby bool

	copy    *zonecopy.Copy // of a File or a Secondary
	servers []*configured
	routeHealth
	// chained is set while the zone is known to validate from an anchor above it.
	chained atomic.Bool
}

func (r *Recursor) openRoutes() {
	r.routes = map[string]*route{}
	for i, configuration := range r.cfg.Zones {
		z := &route{Zone: configuration}
		z.top = &cut{zone: z.Name, route: z}
		for _, server := range z.Servers {
			z.servers = append(z.servers, &configured{Server: server})
			z.nearby = z.nearby || server.Addr.Addr().IsLoopback() || server.Addr.Addr().IsLinkLocalUnicast()
		}
		if z.Kind == campus.File || z.Kind == campus.Secondary {
			z.copy, z.nearby = r.openCopy(z.Zone), z.Private()
		}
		if z.Private() {
			_, delegated := publicsuffix.PublicSuffix("x." + dnsname.Plain(names.Suffix(z.Name, 1)))
			z.view, z.unlisted = uint16(i+1), r.local.Answer(z.Name, dns.TypeSOA) != nil || !delegated && isPublicRoot(r.hints)
		}
		r.routes[z.Name] = z
	}
}

func (r *Recursor) openCopy(z campus.Zone) *zonecopy.Copy {
	return zonecopy.Open(r.life, z, zonecopy.Host{
		StateDir: r.cfg.StateDir, Now: r.cfg.Now, Warn: r.cfg.Warn, Dial: (&dnsclient.Client{Sources: r.cfg.Sources}).DialTCP,
		Updated: func(update zonecopy.Update) {
			if update != zonecopy.Failed {
				r.store.trusts.Delete(cache.Key{Name: z.Name}) // it may have new keys
			}
			r.cfg.Observe(zoneLoaded + Event(update))
		},
	})
}

// CheckZoneFile reads the file of a zone, as New would. A note says what is left out.
func CheckZoneFile(name, path string) (note string, err error) {
	_, note, err = zonecopy.ReadFile(name, path)
	return note, err
}

func (z *route) private() bool  { return z != nil && z.Private() }
func (z *route) forwards() bool { return z != nil && z.Kind == campus.Forward }

// cutKey returns where a delegation that was found on this route is kept.
func (z *route) cutKey(zone string) cache.Key {
	if z == nil {
		return cache.Key{Name: zone}
	}
	return cache.Key{Name: zone, Type: z.view}
}

// routeTo returns the route of the longest zone that a name is within.
func (r *Recursor) routeTo(name string) *route { return campus.Closest(r.routes, name) }

// routeFor asks the parent for a zone's DS, where there can be a parent to ask.
func (r *Recursor) routeFor(key cache.Key) *route {
	z := r.routeTo(key.Name)
	if z == nil || key.Type != dns.TypeDS || key.Name != z.Name || z.Kind == campus.Iterate {
		return z
	}
	if above := r.routeTo(names.Parent(z.Name)); above.private() || !z.unlisted {
		return above
	}
	return z
}

// iterating returns the route on which the names of z are found with no forwarder.
func (r *Recursor) iterating(z *route) *route {
	for z != nil && (z.Kind == campus.Forward || z.Kind == campus.Iterate) {
		switch {
		case z.Name == names.Root:
			return nil
		case z.Kind == campus.Iterate:
			z = r.routes[names.Root]
		default:
			z = r.routeTo(names.Parent(z.Name))
		}
	}
	return z
}

// knownCut returns the delegation of a zone if it is in the cache, live or not.
func (r *Recursor) knownCut(s *store, zone string) *cut {
	if c := s.cuts.Get(r.iterating(r.routeTo(zone)).cutKey(zone)); c != nil && !ended(c.edition) {
		return c
	}
	return nil
}

// special answers a special-use name, unless a zone has been configured for it.
func (r *Recursor) special(key cache.Key) *dns.Msg {
	msg := r.local.Answer(key.Name, key.Type)
	if msg != nil && r.routeTo(key.Name).private() {
		return nil
	}
	return msg
}

// ended reports whether something came from a copy of ours that has been replaced since.
func ended(edition *atomic.Uint64) bool { return edition != nil && edition.Load() != 0 }

// consult is ask for a zone that we have a copy of.
func (t *task) consult(z *route, key cache.Key, judge judge) (*scrub.Reply, *failure) {
	if z.copy.Data() == nil && z.Private() {
		select {
		case <-z.copy.Tried():
		case <-time.After(firstCopyWait):
		}
	}
	data := z.copy.Data()
	if data == nil {
		t.budget.shed.Store(z.Private()) // so that the failure is not remembered past the next transfer
		return nil, &failure{code: dns.ExtendedErrorCodeNotReady, reason: "our copy of the zone " + z.Name + " has expired or is not loaded"}
	}
	reply := scrub.Read(data.Answer(key.Name, key.Type), scrub.Question{Zone: z.Name, Name: key.Name, Type: key.Type})
	reply.Edition = data.Ended
	t.noteCopy(z.Name, data.SOA.Serial, reply)
	if reply.Kind == scrub.Lame || reply.Kind != scrub.Referral && judge != nil && !judge(reply, z.Name) {
		return nil, &failure{code: dns.ExtendedErrorCodeInvalidData, reason: "our copy of the zone " + z.Name + " has no valid answer"}
	}
	return reply, nil
}

// Zones reports on each of Config.Zones, in the order of their names.
func (r *Recursor) Zones() []campus.Status {
	var all []campus.Status
	for _, name := range slices.Sorted(maps.Keys(r.routes)) {
		z := r.routes[name]
		var status campus.Status
		if z.copy != nil {
			status = z.copy.Status()
		} else {
			status.State, status.Problem = r.routeProblem(z)
		}
		status.Name, status.Kind, status.From = z.Name, z.Kind, z.sources()
		all = append(all, status)
	}
	return all
}

func (z *route) sources() []string {
	from := []string{}
	for _, server := range z.Servers {
		from = append(from, server.String())
	}
	for _, primary := range z.Primaries {
		from = append(from, dnsclient.Server{Addr: primary}.String())
	}
	if z.Path != "" {
		from = append(from, z.Path)
	}
	return from
}

func (z *route) String() string {
	return fmt.Sprintf("the %s zone %q (%s)", z.Kind, z.Name, cmp.Or(list(z.sources()), "from the root"))
}
