// Package advice finds what is likely to be unmeant in a Corefile that can run.
package advice

import (
	"fmt"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
)

// Check looks at what a directive would read only when it starts. An error is what
// would keep it from starting, or would be refused.
type Check func() (warnings []string, err error)

type checksKey struct{}

// Add is for the setup of a directive. Only the check command calls what it adds.
func Add(c *caddy.Controller, check Check) { c.Set(checksKey{}, append(Checks(c), check)) }

// Checks returns those of the Corefile being set up.
func Checks(c *caddy.Controller) []Check {
	checks, _ := c.Get(checksKey{}).([]Check)
	return checks
}

// Corefile returns the warnings that its text alone gives cause for. They are logged at
// each start too.
func Corefile(blocks []caddyfile.ServerBlock) (warnings []string) {
	for _, block := range blocks {
		for _, log := range statements(block, "log") {
			if len(log.args) > 0 && namesFile(log.args[0]) {
				warnings = append(warnings, log.placed(fmt.Sprintf(
					"log takes %s for a domain name, and so logs nothing; to log to that file, write: querylog %[1]s", log.args[0])))
			}
		}
	}
	return warnings
}

// namesFile lets a classless reverse zone pass, whose name has a slash (RFC 2317).
func namesFile(arg string) bool {
	return strings.Contains(arg, "/") && !strings.Contains(arg, ".arpa") || strings.HasSuffix(arg, ".log") || arg == "stdout" || arg == "stderr"
}

// statement is the first line of a directive.
type statement struct {
	file string
	line int
	args []string
}

func (s statement) placed(text string) string { return fmt.Sprintf("%s:%d: %s", s.file, s.line, text) }

func statements(block caddyfile.ServerBlock, directive string) (all []statement) {
	for d := caddyfile.NewDispenserTokens("Corefile", block.Tokens[directive]); d.Next(); {
		all = append(all, statement{d.File(), d.Line(), d.RemainingArgs()})
		for d.NextBlock() {
			d.RemainingArgs()
		}
	}
	return all
}
