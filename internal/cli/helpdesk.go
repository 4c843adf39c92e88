package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/top"
)

func local(t time.Time) string { return t.Local().Format(time.DateTime) }

func newFailuresCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "failures", Short: "List the names that have failed of late, and why", Args: takes(0, 0)}
	limit := cmd.Flags().Int("limit", 100, "how many to list; 0 lists all")
	name := cmd.Flags().String("name", "", "only names that contain this")
	return remote(cmd, func(ctx context.Context, client admin.Client, _ []string) (admin.Failures, error) {
		return client.Failures(ctx, url.Values{"limit": {strconv.Itoa(*limit)}, "name": {*name}})
	}, showFailures)
}

func showFailures(out io.Writer, list admin.Failures) {
	if len(list.Failures) == 0 {
		fmt.Fprintln(out, "No name has failed of late.")
		return
	}
	columns(out, func(w io.Writer) {
		fmt.Fprintln(w, "LAST\tNAME\tTYPES\tCOUNT\tCAUSE"+column(list.Failures[0].Site, "SITE"))
		for _, f := range list.Failures {
			fmt.Fprintf(w, "%s\t%s\t%s\t%d\t%s%s\n", local(f.Last), plaintext.Printable(f.Name), strings.Join(f.Types, " "), f.Count, plaintext.Printable(f.Cause), column(f.Site, f.Site))
		}
	})
	if more := list.Total - len(list.Failures); more > 0 {
		fmt.Fprintf(out, "There are %d more; --limit 0 lists all.\n", more)
	}
}

func newBusiestCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "busiest", Short: "Rank the last hours' names, clients, blocked names and failing zones", Args: takes(0, 0)}
	limit := cmd.Flags().Int("limit", 10, "how many of each to list; 0 lists all")
	return remote(cmd, func(ctx context.Context, client admin.Client, _ []string) (admin.Busiest, error) {
		return client.Busiest(ctx, *limit)
	}, showBusiest)
}

func showBusiest(out io.Writer, b admin.Busiest) {
	fmt.Fprintf(out, "Queries since %s\n", local(b.Since))
	show := func(title, none string, items []top.Item[string]) {
		fmt.Fprintf(out, "\n%s:\n", title)
		for _, item := range items {
			fmt.Fprintf(out, "%10d  %s\n", item.Count, plaintext.Printable(item.Key))
		}
		if len(items) == 0 {
			fmt.Fprintln(out, " ", none)
		}
	}
	show("Names", "none", b.Names)
	switch {
	case !b.Logged:
		show("Clients", "they are counted only where querylog is on", nil)
	case b.Clients == nil:
		show("Clients", "they need the server's token", nil)
	default:
		show("Clients", "none", b.Clients)
	}
	show("Blocked names", "none", b.Blocked)
	show("Failing zones", "none", b.FailingZones)
}

func newTicketCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "ticket NAME|URL", Short: "Tell what a name has done for a client, and what to do about it", Args: takes(1, 1), ValidArgsFunction: completeNames,
		Example: "  activedns ticket https://www.example.com/login --client 192.0.2.7 --at 14:05",
	}
	asker := cmd.Flags().String("client", "", "the address of the client")
	cmd.Flags().String("at", "", "when it failed, such as 14:05")
	return remote(cmd, func(ctx context.Context, client admin.Client, args []string) (admin.Ticket, error) {
		times, err := flagValues(cmd, nil, "at")
		if err != nil {
			return admin.Ticket{}, err
		}
		return client.Ticket(ctx, admin.TicketRequest{Name: args[0], Client: *asker, At: times.Get("at")})
	}, showTicket)
}

func showTicket(out io.Writer, t admin.Ticket) {
	columns(out, func(w io.Writer) {
		for _, f := range t.Findings {
			when := ""
			if !f.From.IsZero() {
				when = strings.Join(slices.Compact([]string{local(f.From), local(cmp.Or(f.Until, f.From))}), " to ") + ": "
			}
			fmt.Fprintf(w, "%s\t%s%s\n", f.Topic, when, plaintext.Printable(f.Text))
		}
	})
	fmt.Fprintln(out, "\nWhat to do:")
	for _, a := range t.Advice {
		fmt.Fprintln(out, " ", plaintext.Printable(a.Text))
		if a.Command != "" {
			fmt.Fprintf(out, "    activedns %s %s\n", a.Command, plaintext.Printable(a.Name))
		}
	}
}
