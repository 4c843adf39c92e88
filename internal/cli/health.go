package cli

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
)

func newServiceCommands() []*cobra.Command {
	command := func(name, short string) *cobra.Command {
		return &cobra.Command{Use: name, Short: short, Args: takes(0, 0)}
	}
	drain := func(name, short string, draining bool, done string) *cobra.Command {
		return ofProcess(remote(command(name, short), func(ctx context.Context, client admin.Client, _ []string) (admin.DrainRequest, error) {
			return client.Drain(ctx, draining)
		}, func(out io.Writer, _ admin.DrainRequest) { fmt.Fprintln(out, done) }))
	}
	return []*cobra.Command{
		remote(command("health", "Exit with 1 if the server cannot resolve, or is draining"),
			func(ctx context.Context, client admin.Client, _ []string) (admin.Health, error) {
				return client.Health(ctx)
			},
			func(out io.Writer, _ admin.Health) { fmt.Fprintln(out, "The server is healthy.") }),
		drain("drain", "Fail the health check, so that routers send queries elsewhere", true, "The server goes on answering, and its health check fails."),
		drain("undrain", "End a drain", false, "The drain is over."),
		ofProcess(remote(command("upgrade", "Hand over to the program that is on disk now, and lose no query"),
			func(ctx context.Context, client admin.Client, _ []string) (admin.Upgraded, error) {
				return client.Upgrade(ctx)
			},
			func(out io.Writer, u admin.Upgraded) { fmt.Fprintf(out, "Process %d has taken over.\n", u.PID) })),
	}
}

// ofProcess is for a command that holds for all sites.
func ofProcess(cmd *cobra.Command) *cobra.Command {
	cmd.Flag("site").Hidden = true
	return cmd
}
