package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/measure/pools"
	"github.com/activedns/activedns/worker"
)

// poolsParts is the server, the prober and the log of measure pools, with their flags.
type poolsParts struct {
	zone, path          string
	nameServers, listen []string
	preset              string
	resolvers           []string
	prober              pools.Prober

	log  *pools.Log
	file *os.File
}

func newPoolsServeCommand() *cobra.Command {
	p := new(poolsParts)
	cmd := &cobra.Command{
		Use:   "serve --zone ZONE --ns NAME --log FILE",
		Short: "Run only the zone's name server, until it is interrupted",
		Args:  takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			stop, err := p.startServer(cmd)
			if err == nil {
				// With a log that takes no more, there is no reason to go on.
				for p.log.Err() == nil && cmd.Context().Err() == nil {
					_ = clock.Sleep(cmd.Context(), time.Second)
				}
				stop()
			}
			return p.closeLog(err)
		},
	}
	p.addCommon(cmd)
	p.addServer(cmd)
	return requirePoolsLog(cmd)
}

func newPoolsProbeCommand() *cobra.Command {
	p := new(poolsParts)
	cmd := &cobra.Command{
		Use:   "probe --zone ZONE --log FILE",
		Short: "Run only the prober, for a name server on another host",
		Args:  takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := p.checkProber(cmd); err != nil {
				return err
			}
			if err := p.openLog(false); err != nil {
				return err
			}
			if err := p.probe(cmd); err != nil {
				return p.closeLog(err)
			}
			for _, r := range pools.Analyse(p.log, nil).Resolvers {
				line := fmt.Sprintf("%s answered %d of %d; %s", r.Name, r.Answered, r.Sent, r.Error)
				fmt.Fprintln(cmd.OutOrStdout(), plaintext.Printable(strings.TrimSuffix(line, "; ")))
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "Next: activedns measure pools --from %s --from SERVER_LOG\n", p.path)
			if cmd.Context().Err() != nil {
				return p.closeLog(errInterrupted)
			}
			return p.closeLog(nil)
		},
	}
	p.addCommon(cmd)
	p.addProber(cmd)
	return requirePoolsLog(cmd)
}

// requirePoolsLog is for a part that leaves nothing behind but its log.
func requirePoolsLog(cmd *cobra.Command) *cobra.Command {
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if cmd.Flag("zone").Value.String() == "" || cmd.Flag("log").Value.String() == "" {
			return fmt.Errorf("write it as: %s", cmd.UseLine())
		}
		return nil
	}
	return cmd
}

func (p *poolsParts) addCommon(cmd *cobra.Command) {
	cmd.Flags().StringVar(&p.zone, "zone", "", "the `ZONE` that is delegated to the name server")
	cmd.Flags().StringVar(&p.path, "log", "", "save the log in this new `FILE`")
}

func (p *poolsParts) addServer(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&p.nameServers, "ns", nil, "the `NAME` in the zone's NS record, or NAME=ADDR[,ADDR] if it is inside the zone; may repeat")
	cmd.Flags().StringSliceVar(&p.listen, "listen", []string{":53"}, "an `ADDR[:PORT]` for the name server; may repeat")
}

func (p *poolsParts) addProber(cmd *cobra.Command) {
	cmd.Flags().StringVar(&p.preset, "preset", "world", "probe the 17 resolvers of this `NAME`: world or china")
	cmd.Flags().StringArrayVar(&p.resolvers, "resolver", nil, "in place of a preset, "+resolverUsage)
	cmd.Flags().IntVar(&p.prober.Probes, "probes", pools.DefaultProbes, "the number of probes to each resolver")
	cmd.Flags().Float64Var(&p.prober.Rate, "rate", 10, "probes a second to each resolver")
}

// checkProber sends nothing.
func (p *poolsParts) checkProber(cmd *cobra.Command) (err error) {
	if len(p.resolvers) > 0 && cmd.Flags().Changed("preset") {
		return errors.New("give --preset or --resolver, not both")
	}
	texts := p.resolvers
	if len(texts) == 0 {
		for _, r := range worker.Preset(strings.ToLower(p.preset)) {
			texts = append(texts, r.String())
		}
	}
	if len(texts) == 0 {
		return fmt.Errorf("--preset %q: want world or china", p.preset)
	}
	p.prober.Resolvers, err = parseResolvers(texts)
	if err != nil {
		return err
	}
	p.prober.Zone = p.zone
	return p.prober.Check()
}

func (p *poolsParts) probe(cmd *cobra.Command) error {
	locate(cmd.Context(), p.prober.Resolvers, func(err error) { fmt.Fprintln(cmd.ErrOrStderr(), err) })
	client := new(dnsclient.Client)
	defer client.Close()
	defer p.showProgress(cmd)()
	p.prober.ID, p.prober.Network, p.prober.Clock = rand.Uint64(), client, clock.System{}
	return p.prober.Run(cmd.Context(), p.log)
}

func (p *poolsParts) showProgress(cmd *cobra.Command) (end func()) {
	shown := &progress{out: cmd.ErrOrStderr()}
	p.prober.Progress = shown.during("probes to each resolver")
	return shown.clear
}

// startServer opens the log too.
func (p *poolsParts) startServer(cmd *cobra.Command) (stop func(), err error) {
	if len(p.nameServers) == 0 {
		return nil, errors.New("give --ns, the name in the NS record that delegates the zone to this host")
	}
	authority, err := pools.NewAuthority(p.zone, p.nameServers)
	if err != nil {
		return nil, err
	}
	if err := p.openLog(false); err != nil {
		return nil, err
	}
	server := &pools.Server{Authority: authority, Log: p.log, Clock: clock.System{}}
	if err := server.Start(p.listen); err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "serving %s on %s\n", p.zone, strings.Join(p.listen, " "))
	return server.Stop, nil
}

func (p *poolsParts) openLog(simulated bool) (err error) {
	if p.path == "" {
		p.log = pools.NewLog(nil, simulated)
		return nil
	}
	p.file, err = os.OpenFile(p.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("--log: %s exists, and a log is never written over; name a new file", p.path)
	}
	if err != nil {
		return fmt.Errorf("--log: %w", err)
	}
	p.log = pools.NewLog(p.file, simulated)
	return nil
}

// closeLog adds the log's troubles to the command's. A run that failed with
// nothing to show leaves no file in the way of the next.
func (p *poolsParts) closeLog(err error) error {
	if p.log != nil && p.log.Err() != nil {
		err = errors.Join(err, fmt.Errorf("the log is not whole: %w", p.log.Err()))
	}
	if p.file == nil {
		return err
	}
	err = errors.Join(err, p.file.Close())
	if err != nil && p.log.Empty() {
		_ = os.Remove(p.path) // it is ours, and holds no finding
	}
	return err
}
