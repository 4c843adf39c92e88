package recurse

import (
	"errors"
	"fmt"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"

	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/plugin/internal/host"
)

// add gives a directive its groups.
func (st *stage) add(c *caddy.Controller, s settings) error {
	groups, known := host.GroupsOfSite(c, s.site)
	if s.site != "" && !known && s.groups == nil {
		return fmt.Errorf("site: no activedns directive has the site %q", s.site)
	}
	if s.groups != nil {
		groups = s.groups
	}
	if err := edge.KnownGroups(c, groups); err != nil {
		return err
	}
	if groups == nil && st.rest != nil {
		return errors.New("recurse may stand only once in a server block, but for those with a for line")
	}
	u := share(c, s)
	if groups == nil {
		st.rest = u
	}
	for _, group := range groups {
		if other := st.byGroup[group]; other != nil && other != u {
			return fmt.Errorf("another recurse of this block is for the group %s", group)
		}
		st.byGroup[group] = u
	}
	host.AddWayOut(c, groups)
	return nil
}

// check is for a block whose groups do not all share one recursor.
func (st *stage) check(c *caddy.Controller) error {
	// CoreDNS tells nothing of the other directives, but a plugin can be asked its name.
	var ahead []string
	for _, construct := range slices.Backward(dnsserver.GetConfig(c).Plugin[host.Steering(c):]) {
		ahead = append(ahead, construct(nil).Name())
		if ahead[len(ahead)-1] != "forward" {
			break
		}
	}
	if slices.Contains(ahead, "cache") {
		return errors.New("cache would give one group the answers of another; leave it out, since each recurse has its own")
	}
	groups, _ := edge.Groups(c)
	for _, group := range groups {
		if st.rest == nil && st.byGroup[group] == nil && !slices.Contains(ahead, "forward") {
			return fmt.Errorf("the group %s has no recurse or forward; name it in a for line, or add a recurse with none", group)
		}
	}
	return nil
}
