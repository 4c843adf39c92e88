package cli

import (
	"errors"
	"fmt"
	"net/netip"
	"os"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/simnet/poolworld"
	"github.com/activedns/activedns/measure/pools"
)

// poolsFinding is a result, with its score if the truth is known.
type poolsFinding struct {
	*pools.Result
	Truth *poolworld.Score `json:"truth,omitempty"`
}

func (f poolsFinding) Report() report.Document {
	document := f.Result.Report()
	if t := f.Truth; t != nil {
		vantages := "The vantages are not those of the world."
		if t.VantagesRight {
			vantages = "The vantages are those of the world."
		}
		document.Sections = append(document.Sections, report.Section{Title: "Against the simulated truth", Notes: []string{
			fmt.Sprintf("Classified rightly: %d of the world's %d pools. Reported but not there: %d.", t.Right, t.Pools, t.Invented), vantages,
		}})
	}
	return document
}

// poolsRun is the command that serves, probes and analyses, or reads saved logs.
type poolsRun struct {
	poolsParts
	from, mmdb []string
}

func newPoolsCommand() *cobra.Command {
	r := new(poolsRun)
	cmd := &cobra.Command{
		Use:   "pools",
		Short: "Find which resolvers work together, and which are the same vantage",
		Long: `Pools runs a name server for a zone that you delegate to this host, has resolvers
resolve names in it, and shows which addresses their queries came from.

Where the name server must be on another host, run "serve" there and "probe"
here, and give both logs to --from.`,
		Example: `  activedns measure pools --sim
  activedns measure pools --zone pools.example.com --ns ns.example.com --log pools.jsonl
  activedns measure pools --from pools.jsonl --mmdb GeoLite2-ASN.mmdb --mmdb GeoLite2-City.mmdb`,
		Args: cobra.NoArgs,
	}
	r.addCommon(cmd)
	r.addServer(cmd)
	r.addProber(cmd)
	cmd.Flags().StringArrayVar(&r.from, "from", nil, "analyse the log in this `FILE`, and send nothing; may repeat")
	cmd.Flags().StringArrayVar(&r.mmdb, "mmdb", nil, "a MaxMind-format `FILE` of ASes or cities; may repeat")
	// A log that could not be saved fails the command, but only after its result.
	newMeasurement(cmd, r.run, "zone", "ns", "listen", "preset", "resolver", "from", "mmdb").finally = r.closeLog
	cmd.AddCommand(newPoolsServeCommand(), newPoolsProbeCommand())
	return cmd
}

func (r *poolsRun) run(cmd *cobra.Command, _ []string, f *measurement) (poolsFinding, error) {
	if f.sim {
		return r.simulate(cmd)
	}
	var locate func(netip.Addr) (pools.Place, error)
	if len(r.mmdb) > 0 {
		atlas, err := pools.OpenAtlas(r.mmdb)
		if err != nil {
			return poolsFinding{}, fmt.Errorf("--mmdb: %w", err)
		}
		defer atlas.Close()
		locate = atlas.Locate
	}
	gather := r.measure
	if len(r.from) > 0 {
		gather = r.load
	}
	if err := gather(cmd); err != nil {
		return poolsFinding{}, err
	}
	return poolsFinding{Result: pools.Analyse(r.log, locate)}, nil
}

func (r *poolsRun) simulate(cmd *cobra.Command) (poolsFinding, error) {
	if err := r.openLog(true); err != nil {
		return poolsFinding{}, err
	}
	world := poolworld.New(1)
	defer r.showProgress(cmd)()
	result, err := world.Measure(cmd.Context(), r.prober, r.log)
	if err != nil {
		return poolsFinding{}, err
	}
	return poolsFinding{result, new(world.Judge(result))}, nil
}

func (r *poolsRun) measure(cmd *cobra.Command) error {
	if r.zone == "" {
		return errors.New("give --zone and --ns to measure, --from to analyse a log, or --sim")
	}
	if err := r.checkProber(cmd); err != nil {
		return err
	}
	stop, err := r.startServer(cmd)
	if err != nil {
		return err
	}
	defer stop()
	return r.probe(cmd)
}

func (r *poolsRun) load(cmd *cobra.Command) error {
	if flag := firstGiven(cmd, "zone", "ns", "listen", "preset", "resolver", "probes", "rate", "log"); flag != "" {
		return fmt.Errorf("--%s is for a new measurement, and cannot go with --from", flag)
	}
	r.log = new(pools.Log)
	for _, path := range r.from {
		file, err := os.Open(path)
		if err != nil {
			return fmt.Errorf("--from: %w", err)
		}
		cut, err := r.log.Load(cmd.Context(), file)
		err = errors.Join(err, file.Close())
		if err != nil {
			return fmt.Errorf("%s: %s", path, plaintext.Printable(err.Error()))
		}
		for _, line := range cut {
			warn(cmd.ErrOrStderr(), fmt.Errorf("%s: line %d is cut short, and was left out", path, line))
		}
	}
	return nil
}
