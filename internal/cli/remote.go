package cli

import (
	"context"
	"encoding/json"
	"io"
	"net/netip"
	"net/url"
	"strings"
	"text/tabwriter"
	"time"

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
	siteFlag(cmd)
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

func siteFlag(cmd *cobra.Command) {
	cmd.Flags().String("site", "", "the `NAME` of one site, where the server has several")
	_ = cmd.RegisterFlagCompletionFunc("site", completion(func(ctx context.Context, client admin.Client, _ []string, _ string) (names []string) {
		client.Site = ""
		status, _ := client.Status(ctx) // with no server there is nothing to offer
		for _, site := range status.Sites {
			names = append(names, site.Site)
		}
		return names
	}))
}

// flagValues returns some flags as parameters. It reads times here, where the operator's zone is known.
func flagValues(cmd *cobra.Command, plain []string, times ...string) (url.Values, error) {
	values := url.Values{}
	for _, key := range plain {
		values.Set(key, cmd.Flag(key).Value.String())
	}
	for _, key := range times {
		t, err := admin.ParseTime(cmd.Flag(key).Value.String(), time.Now())
		if err != nil {
			return nil, err
		}
		if !t.IsZero() {
			values.Set(key, t.Format(time.RFC3339Nano))
		}
	}
	return values, nil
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
