package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/demo"
	"github.com/activedns/activedns/internal/server"
)

func newDemoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run the whole product against a simulated internet",
		Long: "Run the real plugin, worker and monitor against a simulated internet. It needs no root and no network, " +
			"and listens on loopback only.",
		Args: takes(0, 0),
	}
	seed := cmd.Flags().String("seed", "", "a list or query log to build the simulated internet around")
	once := cmd.Flags().Bool("once", false, "exit after the report")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		logTo(cmd)
		var names []string
		if cmd.Flags().Changed("seed") {
			ranking, err := rankWithProgress(cmd, []string{*seed})
			if err != nil {
				return err
			}
			names = ranking.Names()
		}
		err := runDemo(cmd.Context(), names, *once, cmd.OutOrStdout(), cmd.ErrOrStderr())
		if errors.Is(err, context.Canceled) {
			return nil
		}
		return err
	}
	return cmd
}

func runDemo(ctx context.Context, names []string, once bool, out, progress io.Writer) error {
	dir, err := os.MkdirTemp("", "activedns-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	d, err := demo.New(names, dir)
	if err != nil {
		return err
	}
	defer d.Close()

	var live sync.WaitGroup
	defer live.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	return serve(ctx, server.Source{Path: "demo Corefile", Text: d.Corefile}, func(*server.Server) (bool, error) {
		example, err := d.Show(ctx, out, progress)
		if err != nil || once {
			return false, err
		}
		flag := ""
		if d.Admin.Addr != admin.DefaultAddr {
			flag = " --admin " + d.Admin.Addr
		}
		fmt.Fprintf(out, "\nThe server goes on answering until Ctrl-C. Try:\n  %s\n  activedns explain %s%s\n  activedns status%s\n",
			digLine(d.Addr, example), example, flag, flag)
		fmt.Fprintf(out, "\nThe dashboard is at http://%s/, with simulated clients and failing edges.\nIts buttons take the token in %s\n",
			d.Admin.Addr, filepath.Join(dir, "admin.token"))
		live.Go(func() { d.Live(ctx, example) })
		return true, nil
	})
}
