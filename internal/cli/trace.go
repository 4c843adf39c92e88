package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/plaintext"
)

func newTraceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "trace NAME [TYPE]", Short: "Show what becomes of a client's query, and each step of its resolution", Args: takes(1, 2),
	}
	asker := cmd.Flags().String("client", "", "the address of the client (default: this host)")
	return remote(cmd, func(ctx context.Context, client admin.Client, args []string) (admin.Trace, error) {
		request := admin.TraceRequest{Name: args[0], Client: *asker}
		if len(args) == 2 {
			request.Type = args[1]
		}
		return client.Trace(ctx, request)
	}, showTrace)
}

func showTrace(out io.Writer, trace admin.Trace) {
	for _, step := range trace.Steps {
		fmt.Fprintf(out, "%10v  %s%s\n", step.Elapsed, strings.Repeat("  ", step.Depth), plaintext.Printable(step.Text))
	}
	security := "not validated"
	if trace.Secure {
		security = "validated"
	}
	fmt.Fprintf(out, "\n%s, %s\n", cmp.Or(trace.Rcode, "No reply"), security)
	for _, record := range trace.Answer {
		fmt.Fprintln(out, record)
	}
}
