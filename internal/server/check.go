package server

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"

	"github.com/activedns/activedns/internal/engine"
)

// dryRunDirective builds the servers without starting them, which finds the
// mistakes that lie between blocks. CoreDNS gives only a directive the means to.
const dryRunDirective = "_dry_run"

func dryRun(c *caddy.Controller) error {
	_, err := c.Context().MakeServers()
	if storage, ok := c.Get(engine.StorageKey{}).(engine.Storage); ok {
		lastStorage.Store(&storage)
	}
	return err
}

// lastStorage is that of the last dry run.
var lastStorage atomic.Pointer[engine.Storage]

// Storage returns where a Corefile keeps its table.
func Storage(source Source) (engine.Storage, error) {
	lastStorage.Store(nil)
	if err := Check(source); err != nil {
		return engine.Storage{}, err
	}
	if storage := lastStorage.Load(); storage != nil {
		return *storage, nil
	}
	return engine.Storage{}, fmt.Errorf("%s has no server block with activedns in its braces", source.Path)
}

// Check reports the first mistake in a Corefile, with its file and line. It
// starts no listener.
func Check(source Source) error {
	if err := prepare(); err != nil {
		return err
	}
	corefile, err := source.load()
	if err != nil {
		return err
	}
	if err := validate(corefile); err != nil {
		return diagnose(corefile, err)
	}
	return nil
}

func parse(corefile caddy.Input) ([]caddyfile.ServerBlock, error) {
	return caddyfile.Parse(corefile.Path(), bytes.NewReader(corefile.Body()), directives)
}

func withBody(corefile caddy.Input, body string) caddy.Input {
	return caddy.CaddyfileInput{Filepath: corefile.Path(), Contents: []byte(body), ServerTypeName: serverType}
}

func validate(corefile caddy.Input) error {
	whole := withBody(corefile, string(corefile.Body())+"\ndry-run.invalid:1 {\n"+dryRunDirective+"\n}\n")
	if _, err := parse(whole); err != nil {
		whole = corefile // a lone block with no braces
	}
	return caddy.ValidateAndExecuteDirectives(whole, nil, true)
}

// inspect finds mistakes of syntax, and blocks that would run but could not resolve.
func inspect(corefile caddy.Input) error {
	if err := balanced(corefile); err != nil {
		return err
	}
	blocks, err := parse(corefile)
	if err != nil {
		return tidy(err)
	}
	if len(blocks) == 0 {
		return fmt.Errorf("%s:1: it has no server block", corefile.Path())
	}
	for _, block := range blocks {
		if len(block.Tokens) == 0 {
			return atKey(corefile, block, errors.New("the server block has no directive"))
		}
		if ours := block.Tokens["activedns"]; ours != nil && block.Tokens["recurse"] == nil && block.Tokens["forward"] == nil {
			return atToken(corefile, ours[0], errors.New("activedns needs recurse or forward in the same block"))
		}
	}
	return nil
}

// balanced names the brace that is never closed. CoreDNS would blame the end of
// the file, or take the next block for options.
func balanced(corefile caddy.Input) error {
	var open []int
	for d := caddyfile.NewDispenser(corefile.Path(), bytes.NewReader(corefile.Body())); d.Next(); {
		switch {
		case d.Val() == "{":
			open = append(open, d.Line())
		case d.Val() == "}" && len(open) == 0:
			return fmt.Errorf("%s:%d: this } closes nothing", corefile.Path(), d.Line())
		case d.Val() == "}":
			open = open[:len(open)-1]
		}
	}
	if len(open) > 0 {
		return fmt.Errorf("%s:%d: this { is never closed", corefile.Path(), open[len(open)-1])
	}
	return nil
}

var placed = regexp.MustCompile(`^(plugin/\w+: )*(.+?:\d+) - (?:Error during parsing|Syntax error): `)

// tidy puts the place that an error names first.
func tidy(err error) error {
	return errors.New(placed.ReplaceAllString(err.Error(), "$2: $1"))
}

// diagnose gives an error its file and line. Many plugins name neither, so each
// line is tried by itself until one fails in the same way.
func diagnose(corefile caddy.Input, cause error) error {
	if placed.MatchString(cause.Error()) {
		return tidy(cause)
	}
	failsAlike := func(body string) bool {
		err := validate(withBody(corefile, body))
		return err != nil && err.Error() == cause.Error()
	}
	blocks, _ := parse(corefile)
	var above string
	for _, block := range blocks {
		head := strings.Join(block.Keys, " ") + " {\n"
		if failsAlike(head + "}\n") {
			return atKey(corefile, block, cause)
		}
		var body string
		for _, statement := range statements(block) {
			if body += render(statement); failsAlike(head + body + "}\n") {
				return atToken(corefile, statement[0], cause)
			}
		}
		if above += head + body + "}\n"; failsAlike(above) {
			return atKey(corefile, block, cause)
		}
	}
	return fmt.Errorf("%s: %w", corefile.Path(), cause)
}

// statements returns each use of a directive, in the order of their setup.
func statements(block caddyfile.ServerBlock) [][]caddyfile.Token {
	var all [][]caddyfile.Token
	for _, name := range directives {
		depth, line := 0, 0
		for _, token := range block.Tokens[name] {
			if depth == 0 && token.Text == name && token.Line != line {
				all = append(all, nil)
			}
			all[len(all)-1], line = append(all[len(all)-1], token), token.Line
			switch token.Text {
			case "{":
				depth++
			case "}":
				depth--
			}
		}
	}
	return all
}

func render(tokens []caddyfile.Token) string {
	var text strings.Builder
	for i, token := range tokens {
		if i > 0 && token.Line != tokens[i-1].Line {
			text.WriteByte('\n')
		}
		text.WriteString(`"` + strings.ReplaceAll(token.Text, `"`, `\"`) + `" `)
	}
	return text.String() + "\n"
}

func atToken(corefile caddy.Input, token caddyfile.Token, cause error) error {
	return fmt.Errorf("%s:%d: %w", cmp.Or(token.File, corefile.Path()), token.Line, cause)
}

// atKey finds the line that opens a block, which the parser does not keep: the
// last to hold its first key, above its directives.
func atKey(corefile caddy.Input, block caddyfile.ServerBlock, cause error) error {
	below := math.MaxInt
	for _, tokens := range block.Tokens {
		below = min(below, tokens[0].Line)
	}
	line := 1
	for d := caddyfile.NewDispenser(corefile.Path(), bytes.NewReader(corefile.Body())); d.Next() && d.Line() <= below; {
		if slices.Contains(block.Keys, strings.TrimSuffix(d.Val(), ",")) && (d.Line() < below || line == 1) {
			line = d.Line()
		}
	}
	return atToken(corefile, caddyfile.Token{Line: line}, cause)
}
