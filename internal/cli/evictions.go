package cli

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
)

func newEvictionsCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "evictions", Short: "List the latest evictions", Args: takes(0, 0)}
	limit := cmd.Flags().Int("limit", 100, "how many to list; 0 lists all")
	return remote(cmd, func(ctx context.Context, client admin.Client, _ []string) (admin.Evictions, error) {
		return client.Evictions(ctx, *limit)
	}, showEvictions)
}

func showEvictions(out io.Writer, list admin.Evictions) {
	if list.Total == 0 {
		fmt.Fprintln(out, "There are no evictions.")
		return
	}
	columns(out, func(w io.Writer) {
		fmt.Fprintln(w, "TIME\tNAME\tADDRESS\tLAST RTT\tREASON\tREPLACED BY")
		for _, e := range list.Evictions {
			fmt.Fprintf(w, "%s\t%s\t%s\t%v\t%s: %s\t%s\n",
				e.Time.Local().Format(time.DateTime), e.Name, e.Addr, e.RTT, e.Reason, e.Detail, addrList(e.ReplacedBy))
		}
	})
	if more := list.Total - len(list.Evictions); more > 0 {
		fmt.Fprintf(out, "There are %d more; --limit 0 lists all.\n", more)
	}
}
