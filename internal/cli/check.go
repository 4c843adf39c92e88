package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/plaintext"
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
			warnings, err := server.Review(source)
			for _, warning := range warnings {
				fmt.Fprintf(cmd.ErrOrStderr(), "warning: %s\n", warning)
			}
			switch {
			case err != nil:
				return err
			case len(warnings) > 0:
				fmt.Fprintf(cmd.OutOrStdout(), "%s: no mistakes found, but %s\n", source.Path, plaintext.Plural(len(warnings), "warning", "warnings"))
			default:
				fmt.Fprintf(cmd.OutOrStdout(), "%s: no mistakes found\n", source.Path)
			}
			return nil
		},
	}
	configFlag(cmd, &path)
	return cmd
}
