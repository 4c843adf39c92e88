package cli

import (
	"bufio"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/urlselector"
)

const (
	// topRows is about a screenful.
	topRows = 40
	// topMemory is a soft limit. A full tally takes about half of it, and the
	// collector would otherwise let garbage double that, and a zstd window too.
	topMemory = 420 << 20
)

func newTopCommand() *cobra.Command {
	var (
		all    bool
		limit  int
		format string
	)
	cmd := &cobra.Command{
		Use:   "top FILE...",
		Short: "Rank the names in query logs and top lists",
		Long: `Rank the names in query logs and top lists.

A FILE is a file, a glob, a folder, or - for standard input. Its format is
detected: logs of BIND, Unbound, PowerDNS Recursor, dnsmasq, Pi-hole, CoreDNS,
SmartDNS, AdGuard Home, Windows DNS, Zeek and our own querylog; dnstap; lists of names, with or
without ranks and counts. It may be packed with gzip, zstd, bzip2, zip or tar.

Each client query for A, AAAA or HTTPS counts once. A list keeps its own order.`,
		Example: `  activedns top /var/log/named/query.log*
  journalctl -u unbound | activedns top -
  activedns top /var/log/named --all --format tsv > names.tsv`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("name a query log or list to read, or - for standard input")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, paths []string) error {
			write, ok := topFormats[format]
			if !ok {
				return fmt.Errorf("--format %q: want table, tsv or json", format)
			}
			if limit < 1 {
				return fmt.Errorf("--limit %d: want 1 or more", limit)
			}
			if before := debug.SetMemoryLimit(-1); before > topMemory {
				debug.SetMemoryLimit(topMemory)
				defer debug.SetMemoryLimit(before)
			}
			ranking, err := rankWithProgress(cmd, paths)
			if err != nil {
				return err
			}
			shown := ranking.Entries
			if !all {
				shown = shown[:min(limit, len(shown))]
			}
			out := bufio.NewWriter(cmd.OutOrStdout())
			write(out, ranking, shown)
			return out.Flush()
		},
	}
	cmd.Flags().BoolVar(&all, "all", false, "print every name")
	cmd.Flags().IntVarP(&limit, "limit", "n", topRows, "print this many names")
	cmd.Flags().StringVar(&format, "format", "table", "table, tsv or json")
	cmd.MarkFlagsMutuallyExclusive("all", "limit")
	return cmd
}

// rankWithProgress reads logs and lists for a command, with a progress bar on
// a terminal and the warnings on standard error.
func rankWithProgress(cmd *cobra.Command, paths []string) (*urlselector.Ranking, error) {
	stderr := cmd.ErrOrStderr()
	options := urlselector.RankOptions{Stdin: cmd.InOrStdin()}
	bar := progress{out: stderr}
	if isTerminal(stderr) {
		options.Progress = bar.showBytes
	}
	ranking, err := urlselector.Rank(cmd.Context(), paths, options)
	bar.clear()
	if err != nil {
		return nil, err
	}
	for _, warning := range ranking.Warnings {
		fmt.Fprintln(stderr, "warning:", warning)
	}
	if ranking.MaxError > 0 {
		fmt.Fprintf(stderr, "warning: too many names to count exactly: a count may be low by up to %d, and names with no more queries than that may be missing\n", ranking.MaxError)
	}
	return ranking, nil
}
