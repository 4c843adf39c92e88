package steering

import (
	"flag"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire/wiretest"
	"github.com/activedns/activedns/internal/testenv"
)

var (
	listFlag = flag.String("names", "", "make the full run, on the first 2,000 names in this `file`")
	seedFlag = flag.Uint64("seed", 1, "the seed of the world")
)

const (
	sampleSize = 96 // four of each kind
	fullSize   = 2000
)

// A scale is the size of a run.
type scale struct {
	names []string
	mix   map[simnet.Kind]int
	// leastWait outlasts the first turn of the slowest rotating sites, which
	// looks like a drain. Figures taken before it are too good.
	leastWait time.Duration
	// patience ends the wait for the first cycle. It is no target, and is many
	// times what a cycle takes.
	patience time.Duration
	victims  int // of each event
	// excepted is the share of names that the built-in except list may hold.
	excepted float64
}

func chooseScale(t *testing.T) scale {
	if *listFlag == "" {
		return scale{names: simnet.SampleNames(sampleSize), mix: simnet.EvenMix(), patience: 6 * time.Minute, victims: 2}
	}
	text, err := os.ReadFile(*listFlag)
	if err != nil {
		t.Fatal(err)
	}
	names := strings.Fields(string(text))
	if len(names) < fullSize {
		t.Fatalf("%s has %d names, and the full run needs %d", *listFlag, len(names), fullSize)
	}
	return scale{names: names[:fullSize], leastWait: 13 * time.Minute, patience: 18 * time.Minute, victims: 10, excepted: 0.1}
}

func TestSteering(t *testing.T) {
	if testing.Short() {
		t.Skip("this test takes two minutes")
	}
	testenv.NeedRoot(t)
	program, size := testenv.Program(t), chooseScale(t)
	for name, setup := range map[string]setup{
		"bbolt and recurse": {},
		"Redis and forward": {redis: true, forward: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			world := simnet.Generate(size.names, simnet.Options{Seed: *seedFlag, Mix: size.mix})
			network, files := wiretest.Start(t, world)
			s := newServer(t, program, world, network, files, setup)
			s.start(t)
			c := newClient(world, network)

			result := awaitFirstCycle(t, c, size)
			result.check(t, size)
			s.explain(t, result)
			checkEvents(t, c, result, size)
			s.checkMetrics(t, c)
			checkRates(t, world)
			checkRestart(t, s, c, result)
			c.judge.check(t)
			checkDiscretion(t, world)
		})
	}
}

// figure logs a result beside its target, and fails the test if it falls short.
func figure(t *testing.T, met bool, format string, args ...any) {
	t.Helper()
	if met {
		t.Logf("ok    "+format, args...)
	} else {
		t.Errorf("FAIL  "+format, args...)
	}
}

// checkRates allows for queries that left evenly but arrive together, behind a
// TLS handshake or a busy relay: half a second's worth.
func checkRates(t *testing.T, world *simnet.World) {
	const bunch = resolverRate / 2
	for _, kind := range []string{"plain", "encrypted"} {
		var peak, total int
		var sustained float64
		for i, resolver := range world.Resolvers() {
			if traffic := world.Traffic(i); (resolver.Name != "") == (kind == "encrypted") {
				peak, sustained, total = max(peak, traffic.Peak), max(sustained, traffic.Sustained), total+traffic.Queries
			}
		}
		figure(t, total > 0 && sustained <= resolverRate+bunch/10.0 && peak <= resolverRate+bunch,
			"most queries to one %s resolver: %.1f a second over ten seconds, %d in one second, of %d to all (limit %d a second, and %d for bunching on the way)",
			kind, sustained, peak, total, resolverRate, bunch)
	}
}

// checkDiscretion holds the program to what it must keep to itself.
func checkDiscretion(t *testing.T, world *simnet.World) {
	var leaked, strays []string
	for i := range world.Resolvers() {
		for _, name := range world.Asked(i) {
			if world.Facts(name).Kind == simnet.Private {
				leaked = append(leaked, name)
			}
		}
	}
	for addr := range world.Probed() {
		if _, ok := world.Host(addr); !ok {
			strays = append(strays, addr.String())
		}
	}
	figure(t, len(leaked) == 0, "private names sent to public resolvers: %d (target 0) %s", len(leaked), some(leaked))
	figure(t, len(strays) == 0, "private or other stray addresses probed: %d (target 0) %s", len(strays), some(strays))
}

// checkRestart shows that the store holds the table. With the public resolvers
// dead, a new process has nowhere else to get a foreign address.
func checkRestart(t *testing.T, s *server, c *client, first result) {
	var before []question
	for _, a := range c.sweep(first.steered) {
		// The first turn of a rotating set looks like a drain, and only a resolver can clear that.
		if a.foreign(c.world) && c.world.Facts(a.name).Kind != simnet.Rotating {
			before = append(before, a.question)
		}
	}
	s.stop(t)
	for _, resolver := range c.world.Resolvers() {
		c.world.Kill(resolver.Addr.Addr())
	}
	s.start(t)
	// A lossy edge may be withheld at any moment, so not every answer is asked of it.
	after, enough := 0, max(len(before)*95/100, 1)
	for deadline := time.Now().Add(time.Minute); after < enough && time.Now().Before(deadline); {
		after = 0
		for _, a := range c.sweep(before) {
			if a.foreign(c.world) {
				after++
			}
		}
	}
	figure(t, after >= enough, "answers steered from the store after a restart: %d of %d (target 95%%)", after, len(before))
	s.stop(t)
}

// some returns the start of a list that may be long.
func some(items []string) string {
	const shown = 12
	if len(items) == 0 {
		return ""
	}
	return "\n" + strings.Join(items[:min(len(items), shown)], "\n")
}
