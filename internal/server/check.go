package server

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"

	"github.com/activedns/activedns/internal/convert/dialect"
	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/server/advice"
	"github.com/activedns/activedns/internal/storage"
)

// dryRunDirective builds the servers without starting them, which finds the
// mistakes that lie between blocks. CoreDNS gives only a directive the means to.
const dryRunDirective = "_dry_run"

// dryRunPort is that of the block which holds the directive.
const dryRunPort = ":1"

func dryRun(c *caddy.Controller) error {
	servers, err := c.Context().MakeServers()
	var addrs []string
	for _, server := range servers {
		if listener, ok := server.(caddy.GracefulServer); ok && listener.Address() != "dns://"+dryRunPort {
			addrs = append(addrs, listener.Address())
		}
	}
	lastListeners.Store(&addrs)
	lastChecks.Store(new(advice.Checks(c)))
	if stored, ok := c.Get(engine.StorageKey{}).([]storage.Offline); ok {
		lastStorage.Store(&stored)
	}
	return err
}

// These are what the last dry run found.
var (
	lastStorage   atomic.Pointer[[]storage.Offline]
	lastChecks    atomic.Pointer[[]advice.Check]
	lastListeners atomic.Pointer[[]string] // such as dns://127.0.0.1:53
)

// Storage returns where a Corefile keeps the table of a site. If it has only one, site may be empty.
func Storage(source Source, site string) (storage.Offline, error) {
	lastStorage.Store(new([]storage.Offline))
	if err := Check(source); err != nil {
		return storage.Offline{}, err
	}
	var names []string
	for _, stored := range *lastStorage.Load() {
		if stored.Site == site || site == "" && len(*lastStorage.Load()) == 1 {
			return stored, nil
		}
		names = append(names, stored.Site)
	}
	if names != nil {
		return storage.Offline{}, fmt.Errorf("choose one of the sites of %s with --site: %s", source.Path, strings.Join(names, ", "))
	}
	return storage.Offline{}, fmt.Errorf("%s has no server block with activedns in its braces", source.Path)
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
		return foreign(corefile, diagnose(corefile, err))
	}
	return nil
}

// Review is Check that also reads the files which a server would. It returns what an
// operator should know of a Corefile that can run.
func Review(source Source) (warnings []string, err error) {
	lastChecks.Store(new([]advice.Check))
	if err := Check(source); err != nil {
		return nil, err
	}
	corefile, err := source.load()
	if err != nil {
		return nil, err
	}
	blocks, _ := parse(corefile) // load has parsed it
	warnings = append(advice.Corefile(blocks), advice.HostsFiles(blocks)...)
	warnings = slices.Concat(warnings, advice.Seeds(blocks), advice.Binds(blocks))
	for _, check := range *lastChecks.Load() {
		more, err := check()
		if err != nil {
			return warnings, err
		}
		warnings = append(warnings, more...)
	}
	return warnings, nil
}

func parse(corefile caddy.Input) ([]caddyfile.ServerBlock, error) {
	return caddyfile.Parse(corefile.Path(), bytes.NewReader(corefile.Body()), directives)
}

func withBody(corefile caddy.Input, body string) caddy.Input {
	return caddy.CaddyfileInput{Filepath: corefile.Path(), Contents: []byte(body), ServerTypeName: serverType}
}

func validate(corefile caddy.Input) error {
	whole := withBody(corefile, string(corefile.Body())+"\ndry-run.invalid"+dryRunPort+" {\n"+dryRunDirective+"\n}\n")
	if _, err := parse(whole); err != nil {
		whole = corefile // a lone block with no braces
	}
	return caddy.ValidateAndExecuteDirectives(whole, nil, true)
}

// sound reports whether a Corefile passes a dry run that leaves nothing behind.
// It goes by a rendering, so it cannot say where a mistake is.
func sound(corefile caddy.Input) bool {
	var text strings.Builder
	blocks, err := parse(corefile)
	for _, block := range blocks {
		text.WriteString(renderBlock(block, statements(block)))
	}
	return err == nil && validate(withBody(corefile, text.String())) == nil
}

// listeners returns where a Corefile would listen. It sets up nothing but bind,
// and passes over mistakes, which the start will report.
func listeners(corefile caddy.Input) []string {
	var all []string
	blocks, _ := parse(corefile)
	for _, block := range blocks {
		binds := slices.DeleteFunc(statements(block), func(statement []caddyfile.Token) bool { return statement[0].Text != "bind" })
		if validate(withBody(corefile, renderBlock(block, binds))) == nil {
			all = append(all, *lastListeners.Load()...)
		}
	}
	return all
}

// inspect finds mistakes of syntax, and blocks that would run but could not resolve.
func inspect(corefile caddy.Input) error {
	if err := balanced(corefile); err != nil {
		return err
	}
	blocks, err := parse(corefile)
	if err != nil {
		return suggest(tidy(err))
	}
	if len(blocks) == 0 {
		return fmt.Errorf("%s:1: it has no server block", corefile.Path())
	}
	certified := slices.ContainsFunc(blocks, func(block caddyfile.ServerBlock) bool { return block.Tokens["tls"] != nil })
	for _, block := range blocks {
		if len(block.Tokens) == 0 {
			return atKey(corefile, block, errors.New("the server block has no directive"))
		}
		for _, key := range block.Keys {
			if err := inspectKey(key, certified); err != nil {
				return atKey(corefile, block, err)
			}
		}
		if ours := block.Tokens["activedns"]; ours != nil && block.Tokens["recurse"] == nil && block.Tokens["forward"] == nil {
			return atToken(corefile, ours[0], errors.New("activedns needs recurse or forward in the same block"))
		}
	}
	return nil
}

// inspectKey finds the keys that CoreDNS takes for something other than was meant.
func inspectKey(key string, certified bool) error {
	scheme, zone, found := strings.Cut(key, "://")
	if !found {
		scheme, zone = "dns", key
	}
	if host, _, err := net.SplitHostPort(zone); err == nil {
		zone = host
	}
	if addr, err := netip.ParseAddr(zone); err == nil {
		return fmt.Errorf(`a server block begins with a zone, such as ".:53"; to listen on %s, write "bind %[1]s" inside it`, addr)
	}
	// https:// with no certificate is plain HTTP, which has its use behind a proxy.
	if (scheme == "tls" || scheme == "quic") && !certified {
		return fmt.Errorf(`%s needs a certificate: write "tls CERT KEY" in its block`, key)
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

var unknownDirective = regexp.MustCompile(`Unknown directive '(.*)'$`)

// suggest adds the nearest directive to the error for one that is not known.
func suggest(err error) error {
	if match := unknownDirective.FindStringSubmatch(err.Error()); match != nil {
		if hint := plaintext.Suggest(match[1], directives[:len(directives)-1]); hint != "" {
			return fmt.Errorf("%w;%s", err, hint)
		}
	}
	return err
}

// foreign takes the place of the error for a file that is another resolver's.
func foreign(corefile caddy.Input, cause error) error {
	if whose := dialect.OfText(corefile.Body()); cause != nil && whose != "" {
		return fmt.Errorf(`%s:1: this is a configuration of %s; to make a Corefile of it, run: activedns convert %[1]s`, corefile.Path(), whose)
	}
	return cause
}

// diagnose gives an error its file and line. Many plugins name neither, so each
// line is tried by itself until one fails in the same way.
func diagnose(corefile caddy.Input, cause error) error {
	if placed.MatchString(cause.Error()) {
		return tidy(cause)
	}
	if strings.HasPrefix(cause.Error(), corefile.Path()+":") {
		return cause
	}
	failsAlike := func(body string) bool {
		err := validate(withBody(corefile, body))
		return err != nil && err.Error() == cause.Error()
	}
	blocks, _ := parse(corefile)
	var above string
	for _, block := range blocks {
		if failsAlike(renderBlock(block, nil)) {
			return atKey(corefile, block, cause)
		}
		body := statements(block)
		for i, statement := range body {
			if failsAlike(renderBlock(block, body[:i+1])) {
				return atToken(corefile, statement[0], cause)
			}
		}
		above += renderBlock(block, body)
		if failsAlike(above) {
			return atKey(corefile, block, cause)
		}
	}
	return fmt.Errorf("%s: %w", corefile.Path(), cause)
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
