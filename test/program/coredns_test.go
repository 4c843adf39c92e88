package program

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/activedns/activedns/internal/testenv"
)

// kept is what the test leaves in plugin.cfg. The cloud plugins take minutes to compile.
var kept = []string{"clients", "prometheus", "errors", "querylog", "policy", "hosts", "activedns", "cache", "forward", "recurse"}

// buildCoreDNS builds a copy of CoreDNS's own source, as docs/start/install.md says.
func buildCoreDNS(t *testing.T) string {
	goTool, work := testenv.Need(t, "go"), t.TempDir()
	const module = "github.com/coredns/coredns"
	source := filepath.Join(work, "source")
	must(t, os.CopyFS(source, os.DirFS(run(t, checkout, goTool, "list", "-m", "-f", "{{.Dir}}", module))))

	config := filepath.Join(source, "plugin.cfg")
	lines := strings.Split(run(t, checkout, "sed", "-f", "deploy/coredns/plugin.sed", config), "\n")
	var order []string
	lines = slices.DeleteFunc(lines, func(line string) bool {
		name, _, _ := strings.Cut(line, ":")
		order = append(order, name)
		return !slices.Contains(kept, name)
	})
	for _, local := range []string{"clients", "acl", "policy", "rewrite", "template", "hosts", "file", "auto", "secondary"} {
		if at := slices.Index(order, local); at < 0 || at > slices.Index(order, "activedns") {
			t.Errorf("%s does not come before activedns in %v", local, order)
		}
	}
	if at := slices.Index(order, "cache"); at != slices.Index(order, "activedns")+1 {
		t.Errorf("cache does not follow activedns in %v", order)
	}
	write(t, config, strings.Join(lines, "\n")+"\n")
	generator := filepath.Join(work, "generate")
	run(t, checkout, goTool, "build", "-o", generator, filepath.Join(source, "directives_generate.go"))
	run(t, source, generator)

	// Our go.mod stands in for CoreDNS's, so that nothing is downloaded.
	modfile := write(t, filepath.Join(work, "go.mod"), read(t, checkout, "go.mod")+"\nreplace "+module+" => "+source+"\n")
	write(t, filepath.Join(work, "go.sum"), read(t, checkout, "go.sum"))
	coredns := filepath.Join(work, "coredns")
	run(t, checkout, goTool, "build", "-buildvcs=false", "-ldflags=-s", "-modfile", modfile, "-o", coredns, module)
	return coredns
}

func stockCoreDNS(t *testing.T, program string) {
	coredns, state := buildCoreDNS(t), measuredSite(t, site)
	upstream(t, upstreamAddr, "", far)
	corefile := save(t, withSite(`.:53 {
		activedns {
			data /var/lib/activedns
		}
		hosts {
			192.0.2.1 local.example.com
			fallthrough
		}
		policy ads {
			name ads.example.com
		}
		querylog stdout
		cache
		forward com `+upstreamAddr+`
		recurse
		prometheus 127.0.0.1:9153
	}`, state))
	p := start(t, coredns, "-conf", corefile)
	p.await(`CoreDNS-\d`)
	awaitSteering(t)
	expectAnswer(t, "local.example.com", "192.0.2.1")
	expectAnswer(t, "other.example.com", far)
	expectAnswer(t, "ads.example.com", "NXDOMAIN")
	p.await(`"result":"blocked"`)
	expectAnswer(t, "localhost", "127.0.0.1")
	expectOutput(t, `Names +1 steered`, 0, program, "status")

	must(t, p.Process.Signal(syscall.SIGUSR1))
	p.await(`Reloading complete`)
	awaitSteering(t)

	// A change just before SIGTERM is saved.
	exported := run(t, checkout, program, "export")
	const added = "added.example.com"
	run(t, checkout, program, "import", save(t, strings.ReplaceAll(exported, site, added)))
	p.terminate()
	if saved := run(t, checkout, program, "export", "-c", corefile); !strings.Contains(saved, added) {
		t.Errorf("after SIGTERM the store holds:\n%s", saved)
	}
}
