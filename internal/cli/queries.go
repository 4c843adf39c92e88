package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/querylog"
)

const followEvery = 300 * time.Millisecond

func newQueriesCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "queries", Short: "Search the query log", Args: takes(0, 0), ValidArgsFunction: cobra.NoFileCompletions}
	flags := cmd.Flags()
	flags.Int("limit", 100, "list this many of the latest; 0 lists up to 100,000")
	flags.String("client", "", "only this address or network")
	flags.String("name", "", "only names that contain this")
	flags.String("result", "", fmt.Sprint("only one of ", pipeline.Reasons()))
	flags.String("since", "", "only from this time on: 14:05, 2026-03-01, or 2h for two hours ago")
	flags.String("until", "", "only up to this time")
	follow := flags.BoolP("follow", "f", false, "go on printing queries as they come; with --json, one to a line")
	cmd.MarkFlagsMutuallyExclusive("follow", "until")
	filters := func() (url.Values, error) {
		return flagValues(cmd, []string{"limit", "client", "name", "result"}, "since", "until")
	}
	remote(cmd, func(ctx context.Context, client admin.Client, _ []string) (admin.Logged, error) {
		f, err := filters()
		if err != nil {
			return admin.Logged{}, err
		}
		return client.Queries(ctx, f)
	}, showQueries)
	list := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		f, err := filters()
		if err != nil || !*follow {
			return list(cmd, args)
		}
		return followQueries(cmd, f)
	}
	return cmd
}

func followQueries(cmd *cobra.Command, filters url.Values) error {
	ctx, out := cmd.Context(), cmd.OutOrStdout()
	for {
		logged, err := clientOf(cmd).Queries(ctx, filters)
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return err
		}
		for _, line := range logged.Queries {
			if cmd.Flag("json").Changed {
				_ = json.NewEncoder(out).Encode(line) // as for any other write to the terminal
			} else {
				fmt.Fprintln(out, strings.Join(cellsOf(line), "  "))
			}
		}
		if !logged.More {
			_ = clock.Sleep(ctx, followEvery)
		}
		filters.Set("after", logged.Next)
		filters.Set("limit", "10000")
	}
}

func showQueries(out io.Writer, logged admin.Logged) {
	if len(logged.Queries) == 0 {
		fmt.Fprintln(out, "No query matches.")
	} else {
		columns(out, func(w io.Writer) {
			fmt.Fprintln(w, "TIME\tCLIENT\tGROUP\tNAME\tTYPE\tRESULT\tRCODE\tTOOK\tANSWER OR CAUSE")
			for _, line := range logged.Queries {
				fmt.Fprintln(w, strings.Join(cellsOf(line), "\t"))
			}
		})
	}
	if logged.More {
		fmt.Fprintln(out, "There may be earlier ones: narrow the search, or give --limit or --until.")
	}
}

func cellsOf(l querylog.Line) []string {
	cells := []string{
		local(l.Time), l.Client.String(), l.Group, l.Name, l.Type, strings.TrimSuffix(string(l.Result)+" by "+l.Policy, " by "), l.Rcode,
		admin.Millis(l.Millis).String(), cmp.Or(l.Reason, strings.Join(l.Answers, " ")),
	}
	for i, cell := range cells {
		cells[i] = cmp.Or(plaintext.Printable(cell), "-")
	}
	return cells
}
