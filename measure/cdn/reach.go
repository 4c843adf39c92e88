package cdn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/activedns/activedns/internal/dnsclient"
)

const (
	// greetings is how many sites a server must fail on to count as blocked.
	greetings = 3
	// edgeTries is how many edges, of all resolvers, must fail for a family to count as absent.
	edgeTries = 8
)

// greet leaves out the resolvers that this network cannot use.
func (s *survey) greet(ctx context.Context, sites []*site) {
	faults := make([][]string, len(s.resolvers))
	s.each(ctx, len(s.resolvers), func(i int) {
		s.Progress("trying the resolvers", i, len(s.resolvers))
		r := s.resolvers[i]
		var working []dnsclient.Server
		for _, server := range r.Servers {
			if err := s.tryServer(ctx, r, server, sites); err != nil {
				faults[i] = append(faults[i], fmt.Sprintf("at %s %v", server, err))
			} else {
				working = append(working, server)
			}
		}
		r.route(working)
	})
	for i, r := range s.resolvers {
		if r.via == nil && ctx.Err() == nil {
			s.result.Blocked = append(s.result.Blocked, exclusion{Name: r.Label, Reason: list(faults[i])})
		}
	}
	s.resolvers = slices.DeleteFunc(s.resolvers, func(r *resolver) bool { return r.via == nil })
	for _, r := range s.resolvers {
		s.result.Resolvers = append(s.result.Resolvers, route{r.Label, r.via[ipv4].String(), r.via[ipv6].String()})
	}
}

func (s *survey) tryServer(ctx context.Context, r *resolver, server dnsclient.Server, sites []*site) (fault error) {
	for i := range greetings {
		a, err := s.ask(ctx, r, server, sites[i%len(sites)].target, ipv4)
		if len(a.addrs) > 0 {
			return nil
		}
		fault = cmp.Or(err, errNoAddress)
	}
	return fault
}

// route asks for each family at a server of that family, or else at any.
func (r *resolver) route(working []dnsclient.Server) {
	if len(working) == 0 {
		return
	}
	r.via = map[family]dnsclient.Server{}
	for _, f := range families {
		own := slices.IndexFunc(working, func(server dnsclient.Server) bool { return f.holds(server.Addr.Addr()) })
		r.via[f] = working[max(own, 0)]
	}
}

// tryFamilies takes from the sites each family in which no edge can be reached.
func (s *survey) tryFamilies(ctx context.Context, sites []*site) {
	for i, f := range families {
		s.Progress("trying IPv4 and IPv6", i, len(families))
		err := s.tryFamily(ctx, having(sites, f), f)
		if err == nil || ctx.Err() != nil {
			continue
		}
		s.result.Unmeasured = append(s.result.Unmeasured, absence{f, err.Error()})
		for _, site := range sites {
			delete(site.has, f)
		}
	}
}

func (s *survey) tryFamily(ctx context.Context, sites []*site, f family) error {
	if len(sites) == 0 {
		return errors.New("no site has an address that may be probed")
	}
	fault := errNoAddress
	for i := range max(edgeTries, len(s.resolvers)) {
		r := s.resolvers[i%len(s.resolvers)]
		if a, _ := s.ask(ctx, r, r.via[f], sites[i%len(sites)].target, f); len(a.addrs) > 0 {
			_, fault = s.handshake(ctx, a.addrs[0])
			if fault == nil {
				return nil
			}
		}
	}
	return fmt.Errorf("no handshake succeeds (%w)", fault)
}

// having returns the sites that are measured in a family.
func having(sites []*site, f family) []*site {
	return slices.DeleteFunc(slices.Clone(sites), func(s *site) bool { return !s.has[f] })
}
