package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/compare"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/urlselector"
)

const (
	maxCompareRate  = 100_000
	maxCompareLimit = 3_000_000 // as many as a log's reader counts exactly
	// These are how many differences of one cause are shown. --json has all.
	shownThatMatter, shownOthers = 20, 3
)

type compareFlags struct {
	old, new, source string
	rate             float64
	limit            int
	wait             time.Duration
	asJSON           bool
}

func newCompareCommand() *cobra.Command {
	var f compareFlags
	cmd := &cobra.Command{
		Use:   "compare --old ADDR --new ADDR FILE...",
		Short: "Ask two resolvers the questions of a log or list, and group their differences by cause",
		Long: "Ask two resolvers the questions of a log or list, and group their differences by cause.\n\n" +
			"The exit status is 1 if a difference matters.",
		Example: "  activedns compare --old 127.0.0.1 --new 127.0.0.1:5300 /var/log/named/queries.log",
		Args:    takes(1, math.MaxInt),
		RunE:    f.run,
	}
	flags := cmd.Flags()
	flags.StringVar(&f.old, "old", "", "the `ADDR` of the resolver in use")
	flags.StringVar(&f.new, "new", "", "the `ADDR` of the one that is to replace it")
	flags.StringVar(&f.source, "source", "", "ask from this `ADDR` of the host, to be in another view or group")
	flags.Float64Var(&f.rate, "rate", 200, "questions a second to each")
	flags.IntVar(&f.limit, "limit", 100_000, "ask no more questions than this, the most asked first")
	flags.DurationVar(&f.wait, "timeout", dnsclient.StubWait, "how long a reply is awaited")
	flags.String("admin", admin.DefaultAddr, "the new server's admin address; if it is given, steering is told from a CDN's rotation")
	siteFlag(cmd)
	flags.BoolVar(&f.asJSON, "json", false, "print every difference as JSON")
	return cmd
}

func (f *compareFlags) config(client *dnsclient.Client) (c compare.Config, err error) {
	c = compare.Config{Network: client, Rate: f.rate, Wait: f.wait}
	server := func(flag, text string) (dnsclient.Server, error) {
		server, err := dnsclient.ParseServer(text)
		if err != nil || !server.Addr.IsValid() {
			return server, fmt.Errorf("--%s needs a resolver's address, such as 127.0.0.1:5300 or tls://NAME@ADDRESS", flag)
		}
		return server, nil
	}
	var errs [3]error
	c.Old, errs[0] = server("old", f.old)
	c.New, errs[1] = server("new", f.new)
	if f.source != "" {
		client.Sources = make([]netip.Addr, 1)
		client.Sources[0], errs[2] = netip.ParseAddr(f.source)
	}
	switch err := cmp.Or(errs[0], errs[1], fromOneTo(maxCompareRate, "rate", f.rate), fromOneTo(maxCompareLimit, "limit", f.limit)); {
	case err != nil:
		return c, err
	case errs[2] != nil || f.source != "" && (client.Sources[0].Is4() != c.Old.Addr.Addr().Is4() || client.Sources[0].Is4() != c.New.Addr.Addr().Is4()):
		return c, errors.New("--source needs an address of this host, in the family of the two resolvers")
	case c.Old == c.New:
		return c, errors.New("--old and --new are the same resolver")
	case f.wait <= 0:
		return c, errors.New("--timeout must be above zero")
	}
	return c, nil
}

func (f *compareFlags) run(cmd *cobra.Command, paths []string) error {
	client := new(dnsclient.Client)
	defer client.Close()
	c, err := f.config(client)
	if err != nil {
		return err
	}
	if cmd.Flags().Changed("admin") {
		if _, err := clientOf(cmd).Status(cmd.Context()); err != nil {
			return err
		}
		c.Steers = steersOf(clientOf(cmd))
	}
	questions, err := f.questions(cmd, paths)
	if err != nil {
		return err
	}
	bar := &progress{out: cmd.ErrOrStderr()}
	c.Progress = bar.show
	result, stopped := compare.Run(cmd.Context(), c, questions)
	bar.clear()
	switch {
	case result.Questions == 0:
		return stopped
	case f.asJSON:
		err = writeJSON(cmd.OutOrStdout(), result)
	default:
		showComparison(cmd.OutOrStdout(), result)
	}
	switch {
	case stopped != nil:
		return fmt.Errorf("stopped after %d of %d questions", result.Questions, len(questions))
	case result.Matter > 0:
		return errors.New(plaintext.Plural(result.Matter, "difference matters", "differences matter"))
	}
	return err
}

func steersOf(client admin.Client) func(context.Context, compare.Question) bool {
	return func(ctx context.Context, q compare.Question) bool {
		e, err := client.Explain(ctx, q.Name)
		return err == nil && !e.Shadow && slices.ContainsFunc(e.Records, func(r admin.RecordExplanation) bool { return r.Steered })
	}
}

// questions asks for both kinds of address where a list gives no type.
func (f *compareFlags) questions(cmd *cobra.Command, paths []string) (questions []compare.Question, err error) {
	read, warnings, err := urlselector.Questions(cmd.Context(), paths, urlselector.RankOptions{Stdin: cmd.InOrStdin()})
	for _, warning := range warnings {
		warn(cmd.ErrOrStderr(), warning)
	}
	for _, q := range read {
		types := []uint16{q.Type}
		switch q.Type {
		case 0:
			types = []uint16{dns.TypeA, dns.TypeAAAA}
		case dns.TypeAXFR, dns.TypeIXFR, dns.TypeTKEY:
			types = nil
		}
		for _, qtype := range types {
			questions = append(questions, compare.Question{Name: q.Name, Type: qtype, Queries: q.Count})
		}
	}
	if len(questions) > f.limit {
		warn(cmd.ErrOrStderr(), fmt.Errorf("only the first %d of %d questions are asked; --limit allows more", f.limit, len(questions)))
	}
	return questions[:min(len(questions), f.limit)], err
}

func showComparison(out io.Writer, result compare.Result) {
	const longest = 200
	cut := func(a compare.Answer) string { return fmt.Sprintf("%.*s", longest, plaintext.Printable(a.String())) }
	for i, g := range result.Groups {
		shown := shownOthers
		switch {
		case g.Matters && i == 0:
			fmt.Fprint(out, "Differences that matter\n\n")
		case !g.Matters && (i == 0 || result.Groups[i-1].Matters):
			fmt.Fprint(out, "Differences that do not matter\n\n")
		}
		if g.Matters {
			shown = shownThatMatter
		}
		fmt.Fprintf(out, "%s, %d: %s\n", g.Cause, g.Count, g.Meaning)
		for _, d := range g.Names[:min(len(g.Names), shown)] {
			fmt.Fprintf(out, "  %s %s\n    old: %s\n    new: %s\n", d.Name, d.Type, cut(d.Old), cut(d.New))
		}
		if len(g.Names) > shown {
			fmt.Fprintf(out, "  and %d more, which --json lists\n", len(g.Names)-shown)
		}
		fmt.Fprintln(out)
	}
	fmt.Fprintf(out, "%s: %d the same, %d with a difference that does not matter, %d with one that does.\n",
		plaintext.Plural(result.Questions, "question", "questions"), result.Same, result.Questions-result.Same-result.Matter, result.Matter)
}
