package cli

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
)

func newTraceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "trace NAME [TYPE]", Short: "Show each step of a live resolution, and of its validation", Args: takes(1, 2),
	}
	return remote(cmd, func(ctx context.Context, client admin.Client, args []string) (admin.Trace, error) {
		request := admin.TraceRequest{Name: args[0]}
		if len(args) == 2 {
			request.Type = args[1]
		}
		return client.Trace(ctx, request)
	}, showTrace)
}

func showTrace(out io.Writer, trace admin.Trace) {
	for _, step := range trace.Steps {
		fmt.Fprintf(out, "%10v  %s%s\n", step.Elapsed, strings.Repeat("  ", step.Depth), step.Text)
	}
	security := "not validated"
	if trace.Secure {
		security = "validated"
	}
	fmt.Fprintf(out, "\n%s, %s\n", trace.Rcode, security)
	for _, record := range trace.Answer {
		fmt.Fprintln(out, record)
	}
}
