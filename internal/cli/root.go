// Package cli is the command line, with one file for each command.
package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

// Main runs the program, and returns its exit status.
func Main(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// A later signal ends the process at once. A wrapper such as timeout sends its
	// one signal twice, to the process and to its group.
	context.AfterFunc(ctx, func() { time.AfterFunc(250*time.Millisecond, stop) })
	return run(ctx, args, stdin, stdout, stderr)
}

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:           "activedns",
		Short:         "A recursive DNS resolver that answers popular names with their nearest working addresses",
		Version:       version(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(
		newServeCommand(), newDemoCommand(), newCheckCommand(), newStatusCommand(), newExplainCommand(),
		newEvictionsCommand(), newTraceCommand(), newFlushCommand(), newExportCommand(), newImportCommand(), newTopCommand(),
		newBenchCommand(), newMeasureCommand(), newConvertCommand(), newCompareCommand(),
	)
	root.AddCommand(append(newControlCommands(), newHistoryCommand())...)
	root.AddCommand(newServiceCommands()...)
	root.AddCommand(newFailuresCommand(), newQueriesCommand(), newBusiestCommand(), newTicketCommand(), newReportCommand())
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	if err := root.ExecuteContext(ctx); err != nil {
		fmt.Fprintln(stderr, "activedns:", err)
		return 1
	}
	return 0
}

func version() string {
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		return build.Main.Version
	}
	return "(devel)"
}

// takes checks the number of arguments, and shows the usage line if it is wrong.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("write it as: %s", cmd.UseLine())
		}
		return nil
	}
}

// firstGiven returns the first of some flags that is on the command line, or "".
func firstGiven(cmd *cobra.Command, flags ...string) string {
	if i := slices.IndexFunc(flags, cmd.Flags().Changed); i >= 0 {
		return flags[i]
	}
	return ""
}

// fromOneTo checks the value of a flag. NaN fails too.
func fromOneTo[N int | float64](most N, flag string, value N) error {
	if value >= 1 && value <= most {
		return nil
	}
	return fmt.Errorf("--%s %v: want 1 to %v", flag, value, most)
}
