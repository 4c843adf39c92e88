// Package stock knows the plugins that come with CoreDNS: when each would do the same
// again, which of them tell clients apart, and which only observe. What it assumes is
// from their source, and the tests of internal/server hold them to it.
package stock

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/plugin/internal/chain"
)

// Stage returns a plugin of a server block as a stage. A note says which of its
// replies the fast lane cannot keep, where an operator would not expect that.
func Stage(h plugin.Handler, block caddyfile.ServerBlock, now func() time.Time) (stage pipeline.Stage, note string) {
	p := chain.Plugin{Handler: h, Why: pipeline.Local, Pass: pass}
	unknown := chain.Plugin{Handler: h, Why: pipeline.Local}
	unknownNote := fmt.Sprintf("it cannot tell when %s in the block %s would answer otherwise", h.Name(), block.Keys[0])
	// Some plugins show what we need only to reflection, and in another version of CoreDNS not at all.
	defer func() {
		if recover() != nil {
			stage, note = unknown, unknownNote
		}
	}()
	switch h.Name() {
	case "errors", "metadata", "view", "nsid", "bufsize", "chaos", "rewrite", "dns64":
		return p, ""
	case "any":
		p.Grant = grant
		return p, ""
	case "acl":
		return acl(p), ""
	case "forward":
		return forward(p, block), ""
	case "template":
		return template(p, block)
	case "cache":
		return newCache(p, now)
	case "hosts":
		return watchHosts(p), ""
	case "file", "auto", "secondary":
		// The zones of a catalog come and go unseen.
		if !has(block, "secondary", "catalog") || h.Name() != "secondary" {
			return watchZones(p), ""
		}
	}
	return unknown, unknownNote
}

func pass(_ context.Context, _ pipeline.Query, lease *pipeline.Lease) *pipeline.Lease { return lease }

func grant(context.Context, pipeline.Query, *dns.Msg) *pipeline.Lease { return new(pipeline.Lease) }

// acl goes by the question and the class of the client. What it turns away is not
// kept, so that it counts those queries itself.
func acl(p chain.Plugin) pipeline.Stage {
	allowed := theirCounter("acl", "allowed_requests_total", "Counter of DNS requests being allowed.", "server", "view")
	p.Why = pipeline.Refused
	p.Pass = func(ctx context.Context, _ pipeline.Query, lease *pipeline.Lease) *pipeline.Lease {
		server, view := Place(ctx)
		lease.Repeats = append(lease.Repeats, raise(allowed, server, view))
		return lease
	}
	return p
}

// forward has no cache, so none of its replies is kept. With next, it passes a query
// on or not by what its upstream says.
func forward(p chain.Plugin, block caddyfile.ServerBlock) pipeline.Stage {
	p.Why, p.Scrub = pipeline.Resolved, scrub
	if has(block, "forward", "next") || has(block, "forward", "next_on_nodata") {
		zones := Forwarded(block)
		p.Pass = func(_ context.Context, q pipeline.Query, lease *pipeline.Lease) *pipeline.Lease {
			if zones.Contains(q.Asked) {
				return nil
			}
			return lease
		}
	}
	return p
}

// Forwarded returns the zones of a block's forward lines.
func Forwarded(block caddyfile.ServerBlock) (zones plugin.Zones) {
	for _, line := range lines(block, "forward") {
		if line[0] == "forward" && len(line) > 1 {
			zones = append(zones, Zones(line[1:2])...)
		}
	}
	return zones
}

// Zones returns those that the keys of a block, or the arguments of a directive, stand for.
func Zones(words []string) (zones plugin.Zones) {
	for _, word := range words {
		zones = append(zones, plugin.Host(word).NormalizeExact()...)
	}
	return zones
}

// ViewName is empty for a block that has no view.
func ViewName(block caddyfile.ServerBlock) string {
	if all := lines(block, "view"); len(all) > 0 {
		return strings.Join(all[0][1:], " ")
	}
	return ""
}

// lines returns the words of each line of a directive, and of the options in its braces.
func lines(block caddyfile.ServerBlock, directive string) (all [][]string) {
	for d := caddyfile.NewDispenserTokens("", block.Tokens[directive]); d.Next(); {
		if word := d.Val(); word != "{" && word != "}" {
			all = append(all, append([]string{word}, d.RemainingArgs()...))
		}
	}
	return all
}

func has(block caddyfile.ServerBlock, directive, option string) bool {
	return slices.ContainsFunc(lines(block, directive), func(line []string) bool { return line[0] == option })
}

// field returns that of a plugin's struct, even if it is not exported. To import
// some plugins for their types would bring in CoreDNS's command line, flags and all.
func field(h plugin.Handler, name string) reflect.Value {
	v := reflect.Indirect(reflect.ValueOf(h)).FieldByName(name)
	if v.CanAddr() {
		return reflect.NewAt(v.Type(), v.Addr().UnsafePointer()).Elem()
	}
	return v
}
