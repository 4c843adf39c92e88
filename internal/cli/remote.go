package cli

import (
	"context"
	"encoding/json"
	"io"
	"net/netip"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
)

// remote completes a command that asks a running server, and shows its reply.
func remote[Reply any](
	cmd *cobra.Command,
	ask func(ctx context.Context, client admin.Client, args []string) (Reply, error),
	show func(io.Writer, Reply),
) *cobra.Command {
	cmd.Flags().String("admin", admin.DefaultAddr, "the server's admin address; off loopback, set ACTIVEDNS_TOKEN too")
	asJSON := cmd.Flags().Bool("json", false, "print the server's reply as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		reply, err := ask(cmd.Context(), clientOf(cmd), args)
		if err != nil {
			return err
		}
		if !*asJSON {
			show(cmd.OutOrStdout(), reply)
			return nil
		}
		return writeJSON(cmd.OutOrStdout(), reply)
	}
	return cmd
}

func writeJSON[T any](out io.Writer, value T) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// columns aligns what write writes between tabs.
func columns(out io.Writer, write func(io.Writer)) {
	aligned := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	write(aligned)
	_ = aligned.Flush() // as for any other write to the terminal
}

func addrList(addrs []netip.Addr) string {
	if len(addrs) == 0 {
		return "-"
	}
	texts := make([]string, len(addrs))
	for i, addr := range addrs {
		texts[i] = addr.String()
	}
	return strings.Join(texts, " ")
}
