package cli

import (
	"context"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/orders"
)

const (
	// completionTimeout keeps a shell from hanging on a server that does not answer.
	completionTimeout = 2 * time.Second
	maxCompletions    = 1000
)

func clientOf(cmd *cobra.Command) admin.Client {
	return admin.Client{Addr: cmd.Flag("admin").Value.String(), Token: os.Getenv("ACTIVEDNS_TOKEN"), Site: cmd.Flag("site").Value.String()}
}

// completion offers what a server knows. Names come from strangers, so only those
// that mean nothing to a shell are offered.
func completion(find func(ctx context.Context, client admin.Client, args []string, begun string) []string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, begun string) ([]string, cobra.ShellCompDirective) {
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		return slices.DeleteFunc(find(ctx, clientOf(cmd), args, begun), func(word string) bool {
			return word == "" || !strings.HasPrefix(word, begun) || strings.Trim(word, "abcdefghijklmnopqrstuvwxyz0123456789-_.:/") != ""
		}), cobra.ShellCompDirectiveNoFileComp
	}
}

func findNames(ctx context.Context, client admin.Client, args []string, begun string) (names []string) {
	if len(args) > 0 {
		return nil
	}
	found, _ := client.Search(ctx, begun, maxCompletions) // with no server there is nothing to offer
	for _, summary := range found.Names {
		names = append(names, summary.Name)
	}
	return names
}

var completeNames = completion(findNames)

// completeServed offers a name, and then the addresses that it is answered with.
var completeServed = completion(func(ctx context.Context, client admin.Client, args []string, begun string) (addrs []string) {
	if len(args) != 1 {
		return findNames(ctx, client, args, begun)
	}
	explanation, _ := client.Explain(ctx, args[0])
	for _, record := range explanation.Records {
		for _, addr := range record.Answer {
			addrs = append(addrs, addr.String())
		}
	}
	return addrs
})

// completeOrders offers the next word of each order in force.
func completeOrders(action orders.Action) cobra.CompletionFunc {
	return completion(func(ctx context.Context, client admin.Client, args []string, _ string) (next []string) {
		status, _ := client.Status(ctx)
		for _, order := range status.Orders {
			words := strings.Fields(order.Name)
			if order.Addr.IsValid() {
				words = append(words, order.Addr.String())
			} else if order.Network.IsValid() {
				words = append(words, order.Network.String())
			}
			if order.Action == action && len(args) < len(words) && slices.Equal(args, words[:len(args)]) {
				next = append(next, words[len(args)])
			}
		}
		return next
	})
}
