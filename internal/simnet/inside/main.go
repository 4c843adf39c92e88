// Inside runs a command on the campus of a simulated internet, on real sockets.
// It needs Linux and root. docs/internals/simulation.md describes it.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire"
)

const sampleSize = 300

const corefile = `.:53 {
    activedns {
        data %q
        seed %q
        resolvers %s
        ca %q
        allow %s
        verify http %s
    }
    recurse {
        hints %q
        trust_anchor off
    }
    prometheus 127.0.0.1:9153
}
`

func main() {
	list := flag.String("names", "", "build the world around the names in this `file`, one a line (default: 300 invented ones)")
	seed := flag.Uint64("seed", 1, "decides everything that is left to chance")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: inside [flags] COMMAND [ARG...]")
		flag.PrintDefaults()
	}
	flag.Parse()
	if flag.NArg() == 0 {
		flag.Usage()
		os.Exit(2)
	}
	var exit *exec.ExitError
	if err := run(*list, *seed, flag.Args()); errors.As(err, &exit) {
		os.Exit(max(exit.ExitCode(), 1))
	} else if err != nil {
		fmt.Fprintln(os.Stderr, "inside:", err)
		os.Exit(1)
	}
}

func run(list string, seed uint64, args []string) error {
	// The command decides what a signal means, and this process cleans up after it.
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)

	names := simnet.SampleNames(sampleSize)
	if list != "" {
		text, err := os.ReadFile(list)
		if err != nil {
			return err
		}
		names = strings.Fields(strings.TrimPrefix(string(text), "\ufeff"))
	}
	world := simnet.Generate(names, simnet.Options{Seed: seed})
	network, err := wire.Start(world)
	if errors.Is(err, os.ErrPermission) {
		return fmt.Errorf("%w (this needs root)", err)
	} else if err != nil {
		return err
	}
	defer network.Close()
	dir, err := os.MkdirTemp("", "simnet")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	env, err := describe(world, network, dir)
	if err != nil {
		return err
	}

	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Env = append(os.Environ(), env...)
	if err := network.Inside(cmd.Start); err != nil {
		return err
	}
	go func() {
		for received := range signals {
			if received != os.Interrupt { // the terminal sends that to the command too
				_ = cmd.Process.Signal(received)
			}
		}
	}()
	return cmd.Wait()
}

// describe writes the world's files, and returns the variables that name them.
func describe(world *simnet.World, network *wire.Net, dir string) ([]string, error) {
	files, err := network.WriteFiles(dir)
	if err != nil {
		return nil, err
	}
	resolvers, allow, path := strings.Join(world.ResolverArgs(), " "), strings.Join(simnet.AllowArgs(), " "), filepath.Join(dir, "Corefile")
	// The mirrors' own domain keeps the list from being empty, which would mean every name.
	mirrors := strings.Join(append(world.Names(simnet.Mirror), "sim-mirrors.org"), " ")
	text := fmt.Sprintf(corefile, filepath.Join(dir, "data"), files.Names, resolvers, files.CA, allow, mirrors, files.Hints)
	return []string{
		"SIM_COREFILE=" + path,
		"SIM_NAMES=" + files.Names,
		"SIM_HINTS=" + files.Hints,
		"SIM_CA=" + files.CA,
		"SIM_RESOLVERS=" + resolvers,
		"SIM_FORWARDER=" + world.Forwarder().String(),
	}, os.WriteFile(path, []byte(text), 0o644)
}
