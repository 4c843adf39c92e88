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
	evict := newAddressCommand(admin.Evict, "Stop serving an address, for one name or all, on every server", completeServed)
	evict.Flags().String("for", admin.DefaultHold, "how long it holds, up to 30d")
	return []*cobra.Command{
		newNameCommand(admin.Pause, "Resolve a name, or all names, normally on every server until resume", completeNames),
		newNameCommand(admin.Resume, "End a pause", completeOrders(orders.Pause)),
		newNameCommand(admin.Remeasure, "Ask the public resolvers for a name again, and measure and prove its addresses", completeNames),
		evict,
		newAddressCommand(admin.Restore, "End an eviction that evict made", completeOrders(orders.Evict)),
	}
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
		return client.Give(ctx, command, admin.OrderRequest{Name: strings.Join(args, ""), All: *all})
	}, showReceipt)
}

func newAddressCommand(command admin.Command, short string, complete cobra.CompletionFunc) *cobra.Command {
	cmd := &cobra.Command{Use: string(command) + " [NAME] ADDRESS", Short: short, Args: takes(1, 2), ValidArgsFunction: complete}
	return remote(cmd, func(ctx context.Context, client admin.Client, args []string) (admin.Receipt, error) {
		request := admin.OrderRequest{Address: args[len(args)-1], All: len(args) == 1}
		if !request.All {
			request.Name = args[0]
		}
		if hold := cmd.Flags().Lookup("for"); hold != nil {
			request.For = hold.Value.String()
		}
		return client.Give(ctx, command, request)
	}, showReceipt)
}

func showReceipt(out io.Writer, r admin.Receipt) {
	fmt.Fprintf(out, "Done: %s.\n", r.Order)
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
