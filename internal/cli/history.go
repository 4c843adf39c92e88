package cli

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/history"
	"github.com/activedns/activedns/internal/plaintext"
)

func newHistoryCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "history NAME", Short: "Show how a name has been answered", Args: takes(1, 1), ValidArgsFunction: completeNames}
	at := cmd.Flags().String("at", "", "show only the answer at that time, such as 14:05")
	return remote(cmd, func(ctx context.Context, client admin.Client, args []string) (history.Name, error) {
		moment, err := admin.ParseTime(*at, time.Now())
		if err != nil {
			return history.Name{}, err
		}
		return client.History(ctx, args[0], moment)
	}, showHistory)
}

func showHistory(out io.Writer, h history.Name) {
	if h.Problem != "" {
		fmt.Fprintln(out, plaintext.Printable(h.Problem))
	}
	if len(h.Changes) == 0 {
		fmt.Fprintf(out, "No answer for %s is on record. Only measured names that clients ask for are recorded.\n", h.Name)
		return
	}
	columns(out, func(w io.Writer) {
		fmt.Fprintln(w, "FROM\tTYPE\tANSWER\tWHY")
		for _, c := range h.Changes {
			answer := addrList(c.Addrs)
			if !c.Steered {
				answer = "the owner's: " + answer
			}
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", local(c.Time), c.Type, answer, plaintext.Printable(c.Reason))
		}
	})
}
