// Package advice finds what is likely to be unmeant in a Corefile that can run.
package advice

import (
	"fmt"
	"slices"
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
	return slices.Concat(warnings, unservedZones(blocks), undoneFilters(blocks), openBlocks(blocks), loops(blocks, ownAddresses()))
}

// namesFile lets a classless reverse zone pass, whose name has a slash (RFC 2317).
func namesFile(arg string) bool {
	return strings.Contains(arg, "/") && !strings.Contains(arg, ".arpa") || strings.HasSuffix(arg, ".log") || arg == "stdout" || arg == "stderr"
}

// statement is the first line of a directive, or a line in its braces.
type statement struct {
	file    string
	line    int
	name    string
	args    []string
	options []statement
}

func (s statement) placed(text string) string { return fmt.Sprintf("%s:%d: %s", s.file, s.line, text) }

func statements(block caddyfile.ServerBlock, directive string) (all []statement) {
	for d := caddyfile.NewDispenserTokens("Corefile", block.Tokens[directive]); d.Next(); {
		read := func() statement {
			return statement{file: d.File(), line: d.Line(), name: d.Val(), args: d.RemainingArgs()}
		}
		s := read()
		for d.NextBlock() {
			s.options = append(s.options, read())
		}
		all = append(all, s)
	}
	return all
}

// optionLines returns those of a directive's options that have one of these names.
func optionLines(block caddyfile.ServerBlock, directive string, names ...string) (all []statement) {
	for _, s := range statements(block, directive) {
		all = append(all, slices.DeleteFunc(s.options, func(option statement) bool { return !slices.Contains(names, option.name) })...)
	}
	return all
}
