package cli

import (
	"fmt"

	"github.com/spf13/cobra"
)

func newMeasureCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "measure",
		Short: "Measure resolvers, CDNs and distances from this network",
		// Cobra takes any word after a command that has no Run as a call for help.
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("there is no measurement called %q; see %s --help", args[0], cmd.CommandPath())
			}
			return cmd.Help()
		},
	}
	cmd.AddCommand(newMeasureCDNCommand(), newMeasureDoHCommand(), newPoolsCommand(), newMeasureDistanceCommand())
	return cmd
}
