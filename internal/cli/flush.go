package cli

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
)

func newFlushCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "flush NAME", Short: "Clear a name from the cache of a running server", Args: takes(1, 1)}
	subtree := cmd.Flags().Bool("subtree", false, "clear every name below it too")
	cmd.ValidArgsFunction = completeNames
	return remote(cmd, func(ctx context.Context, client admin.Client, args []string) (admin.Flushed, error) {
		return client.Flush(ctx, admin.FlushRequest{Name: args[0], Subtree: *subtree})
	}, func(out io.Writer, flushed admin.Flushed) {
		fmt.Fprintf(out, "Cache entries cleared: %d\n", flushed.Entries)
	})
}
