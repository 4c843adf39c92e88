package cli

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/convert"
	"github.com/activedns/activedns/internal/convert/source"
	"github.com/activedns/activedns/internal/server"
)

// logFolder is the one that the package's service may write to.
const logFolder = "/var/log/activedns"

func newConvertCommand() *cobra.Command {
	o := convert.Options{QueryLog: "stdout"}
	cmd := &cobra.Command{
		Use:   "convert FILE",
		Short: "Print the Corefile for an unbound.conf, named.conf or smartdns.conf",
		Long: "Print the Corefile for an unbound.conf, named.conf or smartdns.conf.\n\n" +
			"Run it on the old server, as a user who can read its files. Each option that is not carried is named on\n" +
			"standard error. The exit status is 1 if one of those changes who is answered or what is answered.",
		Example: "  activedns convert /etc/unbound/unbound.conf --files /etc/activedns > /etc/activedns/Corefile",
		Args:    takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			o.Interfaces, err = convert.Interfaces()
			if err != nil {
				return err
			}
			if _, err := os.Stat(logFolder); err == nil {
				o.QueryLog = logFolder + "/queries.jsonl"
			}
			result, err := convert.File(args[0], o)
			if err != nil {
				return err
			}
			if _, err := fmt.Fprint(cmd.OutOrStdout(), result.Corefile); err != nil {
				return err
			}
			if err := result.Save(); err != nil {
				return fmt.Errorf("the Corefile needs files of its own; name a folder for them with --files: %w", err)
			}
			result.Tell(cmd.ErrOrStderr())
			logTo(cmd)
			if err := server.Check(server.Source{Path: "the Corefile", Text: result.Corefile}); err != nil {
				return err
			}
			if result.Notes.Of(source.Changes) != nil {
				return errors.New("the Corefile can run, but what is not carried changes who is answered or what")
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&o.Folder, "files", "activedns.d", "write keys, anchors and long lists that need a file of their own into `DIR`")
	cmd.Flags().StringVar(&o.Root, "root", "", "look for absolute paths under `DIR`, as for a server in a chroot or a copy of its files")
	cmd.Flags().Uint16Var(&o.Port, "port", 0, "listen on this `PORT` alone, to run beside the old resolver")
	return cmd
}
