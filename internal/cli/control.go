package cli

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/orders"
	"github.com/activedns/activedns/internal/plaintext"
)

func newControlCommands() []*cobra.Command {
	pause := newNameCommand(admin.Pause, "Resolve a name, or all names, normally on every server until resume", completeNames)
	resume := newNameCommand(admin.Resume, "End a pause", completeOrders(orders.Pause))
	evict := newAddressCommand(admin.Evict, "Stop serving an address or a network, for one name or all, on every server", completeServed)
	insecure := ofProcess(newNameCommand(admin.Insecure, "Stop validating a domain whose DNSSEC is broken, for a time, on every server", completeNames))
	secure := ofProcess(newNameCommand(admin.Secure, "End that before its time", completeOrders(orders.Insecure)))
	pause.Flags().String("for", "", "how long it holds, up to 30d (default: until resume)")
	evict.Flags().String("for", admin.DefaultHold, "how long it holds, up to 30d")
	insecure.Flags().String("for", admin.DefaultInsecure, "how long it holds, up to 7d")
	for _, cmd := range []*cobra.Command{pause, resume} {
		cmd.Flags().Bool("subtree", false, "every name below it too")
	}
	for _, cmd := range []*cobra.Command{pause, evict, insecure} {
		cmd.Flags().String("note", "", "why, for whoever finds the order")
	}
	for _, cmd := range []*cobra.Command{insecure, secure} {
		cmd.Use, cmd.Flag("all").Hidden = cmd.Name()+" NAME", true
	}
	return []*cobra.Command{
		pause, resume, evict, insecure, secure,
		newNameCommand(admin.Remeasure, "Ask the public resolvers for a name again, and measure and prove its addresses", completeNames),
		newAddressCommand(admin.Restore, "End an eviction that evict made", completeOrders(orders.Evict)),
	}
}

// withFlags adds those that the command has.
func withFlags(cmd *cobra.Command, request admin.OrderRequest) admin.OrderRequest {
	request.For, _ = cmd.Flags().GetString("for")
	request.Note, _ = cmd.Flags().GetString("note")
	request.Subtree, _ = cmd.Flags().GetBool("subtree")
	return request
}

func newNameCommand(command admin.Command, short string, complete cobra.CompletionFunc) *cobra.Command {
	cmd := &cobra.Command{Use: string(command) + " {NAME | --all}", Short: short, ValidArgsFunction: complete}
	all := cmd.Flags().Bool("all", false, "all names")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if *all {
			return takes(0, 0)(cmd, args)
		}
		return takes(1, 1)(cmd, args)
	}
	return remote(cmd, func(ctx context.Context, client admin.Client, args []string) (admin.Receipt, error) {
		return client.Give(ctx, command, withFlags(cmd, admin.OrderRequest{Name: strings.Join(args, ""), All: *all}))
	}, showReceipt)
}

func newAddressCommand(command admin.Command, short string, complete cobra.CompletionFunc) *cobra.Command {
	cmd := &cobra.Command{Use: string(command) + " [NAME] ADDRESS|NETWORK", Short: short, Args: takes(1, 2), ValidArgsFunction: complete}
	return remote(cmd, func(ctx context.Context, client admin.Client, args []string) (admin.Receipt, error) {
		request := admin.OrderRequest{Address: args[len(args)-1], All: len(args) == 1}
		if !request.All {
			request.Name = args[0]
		}
		return client.Give(ctx, command, withFlags(cmd, request))
	}, showReceipt)
}

func showReceipt(out io.Writer, r admin.Receipt) {
	fmt.Fprintf(out, "Done: %s.\n", r.Order)
	if len(r.Sites) > 0 {
		fmt.Fprintf(out, "It holds at: %s.\n", strings.Join(r.Sites, ", "))
	}
	for _, note := range r.Notes {
		fmt.Fprintln(out, plaintext.Printable(note))
	}
	others := slices.DeleteFunc(r.Orders, func(o orders.Order) bool { return o.Subject == r.Order.Subject })
	showOrders(out, "Also in force", others)
}

func showOrders(out io.Writer, title string, list []orders.Order) {
	if len(list) > 0 {
		fmt.Fprintf(out, "\n%s:\n", title)
	}
	for _, order := range list {
		fmt.Fprintf(out, "  %s\n", plaintext.Printable(order.String()))
	}
}
