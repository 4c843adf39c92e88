package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/server"
)

func newCheckCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check a Corefile without running it",
		Args:  takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			logTo(cmd)
			source := server.Builtin()
			if cmd.Flags().Changed("config") {
				source = server.Source{Path: path}
			}
			if err := server.Check(source); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s: no mistakes found\n", source.Path)
			return nil
		},
	}
	configFlag(cmd, &path)
	return cmd
}
