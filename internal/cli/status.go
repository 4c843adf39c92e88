package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/fleet"
	"github.com/activedns/activedns/internal/probe"
)

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "Show how a running server is doing", Args: takes(0, 0)}
	return remote(cmd, func(ctx context.Context, client admin.Client, _ []string) (admin.Status, error) {
		return client.Status(ctx)
	}, showStatus)
}

func showStatus(out io.Writer, s admin.Status) {
	columns(out, func(w io.Writer) {
		fmt.Fprintf(w, "Mode\t%s\n", s.Mode)
		fmt.Fprintf(w, "Store\t%s (site %s)\n", s.Store, s.Site)
		if s.Measurer != "" || s.Role != fleet.RoleAll {
			fmt.Fprintf(w, "Fleet\trole %s, now %s; the lease is with %s\n", s.Role, s.Duty, cmp.Or(s.Measurer, "nobody"))
		}
		fmt.Fprintf(w, "Queries\t%d steered, %d passed\n", s.Queries.Steered, s.Queries.Passed)
		if len(s.FastLane.Listeners) > 0 {
			fmt.Fprintf(w, "Fast lane\ton at %s\n", strings.Join(s.FastLane.Listeners, " "))
		}
		for _, reason := range s.FastLane.Aside {
			fmt.Fprintf(w, "Fast lane\tstands aside: %s\n", reason)
		}
		fmt.Fprintf(w, "Names\t%d steered, %d unchanged, %d left alone, %d pending\n",
			s.Names.Steered, s.Names.Unchanged, s.Names.LeftAlone, s.Names.Pending)
		fmt.Fprintf(w, "Addresses\t%d served, %d more proven, %d failed, %d unproven\n",
			s.Addresses.Served, s.Addresses.Proven, s.Addresses.Failed, s.Addresses.Unproven)
		if s.OwnerRTT > 0 {
			fmt.Fprintf(w, "Service RTT\t%v in place of %v, as means over the steered names\n", s.ServedRTT, s.OwnerRTT)
		}
		if s.Measuring {
			fmt.Fprintf(w, "Worker\tmeasuring, with %d records to go\n", s.Queued)
		} else {
			fmt.Fprintln(w, "Worker\tidle")
		}
		if s.Watch.Watched > 0 {
			fmt.Fprintf(w, "Watch\t%d addresses in use, %d of them closely\n", s.Watch.Watched, s.Watch.Sampled)
		}
		for _, family := range s.Families {
			fmt.Fprintf(w, "Probes, %s\t%s\n", family.Family, probing(family))
		}
		fmt.Fprintf(w, "Resolvers\t%s\n", resolverSummary(s.Resolvers))
		if d := s.Discovery; d != nil {
			fmt.Fprintf(w, "Discovery\tby client subnet; name servers have answered %d of %d queries\n", d.Answered, d.Asked)
		}
		fmt.Fprintf(w, "Evictions\t%d in the last 30 days\n", s.Evictions)
	})
	showSites(out, s.Sites)
	showZones(out, s.Zones)
	showPolicies(out, s.Policies)
	showOrders(out, "Orders in force", s.Orders)
	for _, problem := range s.Problems {
		fmt.Fprintf(out, "\nProblem: %s\n", problem)
	}
}

func showSites(out io.Writer, sites []admin.Status) {
	if len(sites) == 0 {
		return
	}
	fmt.Fprintln(out)
	columns(out, func(w io.Writer) {
		fmt.Fprintln(w, "SITE\tFOR\tDUTY\tMODE\tNAMES STEERED\tQUERIES STEERED\tRTT\tIN PLACE OF\tEVICTIONS\tPROBLEMS")
		for _, s := range sites {
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%d\t%d\t%v\t%v\t%d\t%d\n", s.Site, cmp.Or(strings.Join(s.Groups, " "), "the rest"), s.Duty, s.Mode,
				s.Names.Steered, s.Queries.Steered, s.ServedRTT, s.OwnerRTT, s.Evictions, len(s.Problems))
		}
	})
}

func probing(family admin.Family) string {
	switch {
	case family.Suspended:
		return "none get through"
	case family.Ping == probe.PingDenied:
		return "TCP handshakes (this process may not ping)"
	case family.ICMPFault:
		return "TCP handshakes (pings do not get through)"
	}
	return fmt.Sprintf("ping (%s)", family.Ping)
}

func resolverSummary(resolvers []fleet.Resolver) string {
	var slowed []string
	for _, r := range resolvers {
		if r.Slowed {
			slowed = append(slowed, r.Name)
		}
	}
	if len(slowed) == 0 {
		return fmt.Sprint(len(resolvers))
	}
	return fmt.Sprintf("%d, of which these drop queries and are asked less: %s", len(resolvers), strings.Join(slowed, " "))
}
