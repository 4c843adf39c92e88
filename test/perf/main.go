//go:build linux

package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/activedns/activedns/test/internal/harness"
)

type part struct {
	name string
	run  func(*bench) error
}

var parts = []part{
	{"mix", mix}, {"hot", hot}, {"streams", streams}, {"campus", campus}, {"policy", policy}, {"lists", lists}, {"feed", feed},
	{"cold", cold}, {"cores", moreCores}, {"table", largeTable}, {"cycle", cycle}, {"sites", sites}, {"sweep", sweep},
}

// options are the flags.
type options struct {
	rounds   int
	turn     time.Duration
	warmUp   time.Duration // of the mix
	window   int
	names    int
	servers  []string // nil means all
	profiles string
	parts    []part

	listed                 int
	tableNames, cycleNames int
	sites                  int
	addresses, inUse       int // of the sweep
	monitor                time.Duration
}

// bench is one run of the command.
type bench struct {
	options
	report
	cores   cores
	dir     string
	program string
}

func main() {
	log.SetFlags(0)
	opts, err := parse(os.Args[1:])
	switch {
	case errors.Is(err, flag.ErrHelp):
		return
	case err != nil:
	case os.Getenv(workVar) == "":
		err = runSealed()
	default:
		err = run(opts)
	}
	if err != nil {
		log.Fatal("perf: ", err)
	}
}

func parse(args []string) (options, error) {
	var o options
	flags := flag.NewFlagSet("perf [FLAG...] [mix|hot|streams|campus|policy|lists|feed|cold|cores|table|cycle|sites|sweep...]", flag.ContinueOnError)
	flags.IntVar(&o.rounds, "rounds", 5, "turns that each server gets")
	seconds := flags.Float64("seconds", 2, "length of a turn")
	flags.DurationVar(&o.warmUp, "warm-up", 20*time.Second, "how long the mix runs before it is measured, for half as long")
	flags.IntVar(&o.window, "window", 160, "queries in flight")
	flags.IntVar(&o.names, "names", 10_000, "names that hot and table ask for and that each site has, and zones that cold asks under")
	flags.IntVar(&o.sites, "sites", 50, "the most sites")
	servers := flags.String("servers", "", "run only these, of "+strings.Join(serverIDs(), ","))
	flags.StringVar(&o.profiles, "profile", "", "write CPU profiles of activedns to this `directory`; it slows the server")
	flags.IntVar(&o.listed, "listed", 1_000_000, "names in a list or feed")
	flags.IntVar(&o.tableNames, "table-names", 100_000, "names in the smaller table, with 29 addresses each")
	flags.IntVar(&o.cycleNames, "cycle-names", 100_000, "names in the simulated cycle")
	flags.IntVar(&o.addresses, "addresses", 200_000, "addresses in the sweep")
	flags.IntVar(&o.inUse, "in-use", 1000, "names that are asked for while answer times are taken")
	flags.DurationVar(&o.monitor, "monitor", 10*time.Second, "the monitor option, which is also the wait for the sweep")
	// Flags and parts may come in any order.
	for {
		if err := flags.Parse(args); err != nil {
			return o, err
		}
		if flags.NArg() == 0 {
			break
		}
		i := slices.IndexFunc(parts, func(p part) bool { return p.name == flags.Arg(0) })
		if i < 0 {
			return o, fmt.Errorf("there is no part %q", flags.Arg(0))
		}
		o.parts, args = append(o.parts, parts[i]), flags.Args()[1:]
	}
	if o.parts == nil {
		o.parts = parts
	}
	if *servers != "" {
		o.servers = strings.Split(*servers, ",")
	}
	o.turn = time.Duration(*seconds * float64(time.Second))
	return o, o.check()
}

func (o options) check() error {
	for _, id := range o.servers {
		if !slices.Contains(serverIDs(), id) {
			return fmt.Errorf("there is no server %q; choose from %s", id, strings.Join(serverIDs(), ","))
		}
	}
	return errors.Join(
		within("rounds", o.rounds, 1, 100),
		within("seconds", o.turn, 100*time.Millisecond, time.Minute),
		within("warm-up", o.warmUp, 4*time.Second, 20*time.Minute),
		within("window", o.window, clients, clients*maxBurst),
		within("names", o.names, 10, 100_000),
		within("sites", o.sites, 3, 256),
		within("listed", o.listed, 10, 1_500_000),
		within("table-names", o.tableNames, 10, 200_000),
		within("cycle-names", o.cycleNames, 10, 100_000),
		within("addresses", o.addresses, 100, maxEdges),
		within("in-use", o.inUse, 10, 100_000),
		within("monitor", o.monitor, time.Second, 10*time.Minute),
	)
}

func within[T int | time.Duration](flag string, value, least, most T) error {
	if value < least || value > most {
		return fmt.Errorf("-%s must be from %v to %v", flag, least, most)
	}
	return nil
}

func run(opts options) error {
	if err := checkSealed(); err != nil {
		return err
	}
	if err := setUpNetwork(); err != nil {
		return err
	}
	b := &bench{options: opts, dir: os.Getenv(workVar)}
	var err error
	b.cores, err = findCores()
	if err != nil {
		return err
	}
	b.program, err = harness.Build(b.dir)
	if err != nil {
		return err
	}
	var failures []error
	for _, p := range opts.parts {
		began := time.Now()
		if err := errors.Join(pin(b.cores.load), p.run(b)); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", p.name, err))
		}
		log.Printf("%s took %.0f s", p.name, time.Since(began).Seconds())
	}
	b.write(os.Stdout, harness.Machine())
	return errors.Join(failures...)
}
