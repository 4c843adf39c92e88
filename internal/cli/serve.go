package cli

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/server"
	"github.com/activedns/activedns/internal/service"
)

func newServeCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the resolver",
		Long: "Run the resolver. SIGHUP reloads its Corefile. SIGUSR2 hands over to the program that is on disk now. " +
			"SIGTERM answers the queries in flight, then exits.",
		Args: takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			logTo(cmd)
			go paceGC(cmd.Context())
			service.Starting()
			source := server.Source{Path: path}
			if !cmd.Flags().Changed("config") {
				var changes []string
				var err error
				source, changes, err = server.FittedBuiltin()
				if err != nil {
					return err
				}
				for _, change := range changes {
					log.Print("[INFO] ", change)
				}
			}
			return serve(cmd.Context(), source, func(s *server.Server) (bool, error) {
				if addr, ok := s.Addr(); ok {
					fmt.Fprintf(cmd.OutOrStdout(), "activedns is serving. Try: %s\n", digLine(addr, "example.com"))
				} else {
					fmt.Fprintln(cmd.OutOrStdout(), "activedns is serving.")
				}
				return true, nil
			})
		},
	}
	configFlag(cmd, &path)
	return cmd
}

func configFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVarP(path, "config", "c", "", "the Corefile (default: the built-in one)")
}

// logTo sets up the standard logger, which CoreDNS writes to.
func logTo(cmd *cobra.Command) {
	log.SetOutput(cmd.ErrOrStderr())
	log.SetFlags(0)
}

func digLine(addr netip.AddrPort, name string) string {
	if addr.Port() == dnsclient.Port {
		return fmt.Sprintf("dig @%s %s", addr.Addr(), name)
	}
	return fmt.Sprintf("dig @%s -p %d %s", addr.Addr(), addr.Port(), name)
}

// serve starts a server and calls started. If that says to go on, the server runs until ctx ends.
func serve(ctx context.Context, source server.Source, started func(*server.Server) (goOn bool, err error)) error {
	hangups, upgrades := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(upgrades, syscall.SIGUSR2)
	defer signal.Stop(upgrades)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	s, err := server.Start(source)
	service.Started(err)
	if err != nil {
		return err
	}
	defer func() {
		service.Stopping()
		if err := s.Stop(); err != nil {
			log.Print("[WARNING] While stopping: ", err)
		}
	}()
	if goOn, err := started(s); err != nil || !goOn {
		return err
	}
	for !service.Replaced() {
		select {
		case <-upgrades:
			upgrade(ctx, s)
		case asker := <-service.Upgrades:
			asker <- upgrade(ctx, s)
		case <-hangups:
			if err := s.Reload(); err != nil {
				log.Print("[ERROR] The reload failed, and the old configuration goes on serving: ", err)
			}
		case <-ctx.Done():
			return nil
		}
	}
	return nil
}

func upgrade(ctx context.Context, s *server.Server) service.Outcome {
	outcome := s.Upgrade(ctx)
	if outcome.Err != nil {
		log.Print("[ERROR] The upgrade failed, and this process goes on serving: ", outcome.Err)
	} else {
		log.Printf("[INFO] Process %d has taken over", outcome.PID)
	}
	return outcome
}
