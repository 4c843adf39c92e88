package cli

import (
	"context"
	"fmt"
	"io"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/table"
)

func newEvictionsCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "evictions", Short: "List the latest evictions", Args: takes(0, 0), ValidArgsFunction: cobra.NoFileCompletions}
	flags := cmd.Flags()
	limit := flags.Int("limit", 100, "how many to list; 0 lists all")
	asCSV := flags.Bool("csv", false, "print CSV, with no limit unless one is given")
	flags.String("name", "", "only names that contain this")
	flags.String("address", "", "only this address")
	flags.String("network", "", "only addresses in this network, such as 192.0.2.0/24")
	flags.String("reason", "", fmt.Sprint("only one of ", table.Reasons()))
	flags.String("since", "", "only from this time on: 14:05, 2026-03-01, or 2h for two hours ago")
	flags.String("until", "", "only up to this time")
	remote(cmd, func(ctx context.Context, client admin.Client, _ []string) (admin.Evictions, error) {
		filters, err := evictionFilters(cmd)
		if err != nil {
			return admin.Evictions{}, err
		}
		return client.FindEvictions(ctx, filters)
	}, showEvictions)

	list := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !*asCSV {
			return list(cmd, args)
		}
		if !flags.Changed("limit") {
			*limit = 0
		}
		filters, err := evictionFilters(cmd)
		if err != nil {
			return err
		}
		return clientOf(cmd).ExportEvictions(cmd.Context(), filters, cmd.OutOrStdout())
	}
	cmd.MarkFlagsMutuallyExclusive("csv", "json")
	var reasons []string
	for _, reason := range table.Reasons() {
		reasons = append(reasons, string(reason))
	}
	// These fail only for a flag that does not exist.
	_ = cmd.RegisterFlagCompletionFunc("reason", cobra.FixedCompletions(reasons, cobra.ShellCompDirectiveNoFileComp))
	_ = cmd.RegisterFlagCompletionFunc("name", completeNames)
	return cmd
}

func evictionFilters(cmd *cobra.Command) (url.Values, error) {
	return flagValues(cmd, []string{"limit", "name", "address", "network", "reason"}, "since", "until")
}

func showEvictions(out io.Writer, list admin.Evictions) {
	if len(list.Evictions) == 0 {
		fmt.Fprintln(out, "There are no evictions.")
		return
	}
	columns(out, func(w io.Writer) {
		fmt.Fprintln(w, "TIME\tNAME\tADDRESS\tLAST RTT\tREASON\tREPLACED BY"+column(list.Evictions[0].Site, "SITE"))
		for _, e := range list.Evictions {
			fmt.Fprintf(w, "%s\t%s\t%s\t%v\t%s\t%s%s\n", local(e.Time), plaintext.Printable(e.Name), e.Addr, e.RTT,
				plaintext.Printable(string(e.Reason)+": "+e.Detail), addrList(e.ReplacedBy), column(e.Site, e.Site))
		}
	})
	if more := list.Total - len(list.Evictions); more > 0 {
		fmt.Fprintf(out, "There are %d more; --limit 0 lists all.\n", more)
	}
}

// column is one that only a server with several sites needs.
func column(site, text string) string {
	if site == "" {
		return ""
	}
	return "\t" + text
}
