package stock

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/plugin/internal/chain"
)

// readsClient matches an action that reads more than the question: the client's
// address, metadata, the whole message, or all of its data at once as "." or "$".
var readsClient = regexp.MustCompile(`\{\{([^}]*(Remote|Meta|Message)|([^}]*[\s(=|])?[.$][\s)}|])`)

func template(p chain.Plugin, block caddyfile.ServerBlock) (_ pipeline.Stage, note string) {
	var all, personal plugin.Zones
	eachTemplateLine(block, func(zones plugin.Zones, line []string) {
		all = append(all, zones...)
		if slices.ContainsFunc(line, readsClient.MatchString) {
			personal = append(personal, zones...)
			note = fmt.Sprintf("the answers of the template for %s depend on more than the question", strings.Join(zones, " "))
		}
	})
	matches := theirCounter("template", "matches_total", "Counter of template regex matches.", "server", "zone", "view", "class", "type")
	p.Grant = func(ctx context.Context, q pipeline.Query, _ *dns.Msg) *pipeline.Lease {
		question := q.Msg.Question[0]
		// For ANY, it counts under the type of the template.
		if personal.Contains(question.Name) || question.Qtype == dns.TypeANY {
			return nil
		}
		server, view := Place(ctx)
		lease := new(pipeline.Lease)
		lease.Repeats = append(lease.Repeats, raise(matches, server, all.Matches(question.Name), view, "IN", dns.TypeToString[question.Qtype]))
		return lease
	}
	return p, note
}

// eachTemplateLine visits the lines of a block's templates, each with its template's zones.
func eachTemplateLine(block caddyfile.ServerBlock, visit func(plugin.Zones, []string)) {
	var zones plugin.Zones
	for _, line := range lines(block, "template") {
		switch {
		case line[0] == "template" && len(line) > 3:
			zones = Zones(line[3:])
		case line[0] == "template":
			zones = Zones(block.Keys)
		}
		visit(zones, line)
	}
}
