package cli

import (
	"cmp"
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/ledger"
)

func newReportCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "report", Short: "Sum up a period's queries, gain, failures and evictions, for the whole fleet", Args: takes(0, 0)}
	cmd.Flags().String("since", "7d", "its start: 30d for thirty days ago, or 2026-03-01")
	cmd.Flags().String("until", "", "its end (default: now)")
	html := cmd.Flags().String("html", "", "also write it, with plots, to this `FILE`")
	return remote(cmd, func(ctx context.Context, client admin.Client, _ []string) (ledger.Period, error) {
		span, err := flagValues(cmd, nil, "since", "until")
		if err := cmp.Or(err, checkWritable("html", *html)); err != nil {
			return ledger.Period{}, err
		}
		if !cmd.Flags().Changed("since") {
			span.Del("since") // the week before its end
		}
		period, err := client.Report(ctx, span)
		if err != nil {
			return period, err
		}
		return period, writeFile(*html, period.Report().WriteHTML)
	}, func(out io.Writer, period ledger.Period) { _ = period.Report().WriteText(out) })
}
