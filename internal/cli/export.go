package cli

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/server"
	"github.com/activedns/activedns/internal/storage"
)

func newExportCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "export", Short: "Write the table to standard output, as JSON Lines", Args: takes(0, 0)}
	open := tableFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		t, err := open()
		if err != nil {
			return err
		}
		return t.Export(cmd.Context(), cmd.OutOrStdout())
	}
	return cmd
}

// storedTable is that of a running server, or of a store.
type storedTable interface {
	Export(context.Context, io.Writer) error
	Import(context.Context, io.Reader) (storage.Imported, error)
}

func tableFlags(cmd *cobra.Command) (open func() (storedTable, error)) {
	cmd.Flags().String("admin", admin.DefaultAddr, "the admin address of a running server")
	siteFlag(cmd)
	path := cmd.Flags().StringP("config", "c", "", "use the store that this Corefile names, and no running server")
	cmd.MarkFlagsMutuallyExclusive("admin", "config")
	return func() (storedTable, error) {
		if cmd.Flags().Changed("config") {
			logTo(cmd)
			return server.Storage(server.Source{Path: *path}, clientOf(cmd).Site)
		}
		return clientOf(cmd), nil
	}
}
