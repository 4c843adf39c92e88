package cli

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"
)

func newImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import [FILE]",
		Short: "Add an export to the table",
		Long: "Add an export, from a file or standard input, to the table. It replaces the records for the same names. " +
			"If any line is bad, nothing changes.",
		Args: takes(0, 1),
	}
	open := tableFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		t, err := open()
		if err != nil {
			return err
		}
		input, name := cmd.InOrStdin(), "standard input"
		if len(args) == 1 && args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			input, name = file, args[0]
		}
		imported, err := t.Import(cmd.Context(), input)
		if err != nil {
			return fmt.Errorf("importing %s: %w", name, err)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Imported %d records and %d evictions.\n", imported.Records, imported.Evictions)
		return nil
	}
	return cmd
}
