package stock

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/expression"
	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/parser"

	"github.com/activedns/activedns/internal/subnet"
)

// GroupLabel is the metadata that holds a client's group.
const GroupLabel = "clients/group"

// ofQuestion lists the functions of an expression that give the same for all queries
// under one key of the lane.
var ofQuestion = []string{"name", "type", "class", "do", "opcode", "proto", "server_ip", "server_port", "incidr"}

// Distinctions is how the plugins of a Corefile tell one client from another.
type Distinctions struct {
	// Each of Sets holds networks whose clients some plugin treats alike.
	Sets [][]netip.Prefix
	// ByAddress says that an expression reads the address in a way that no set stands for.
	ByAddress bool
	// Unleased holds the zones for which an expression reads what differs from query to query.
	Unleased plugin.Zones
	Notes    []string
}

// Distinguish reads the blocks of a Corefile that has been set up without error.
func Distinguish(blocks []caddyfile.ServerBlock) Distinctions {
	var d Distinctions
	for _, block := range blocks {
		for _, line := range lines(block, "acl") {
			d.addSet(line...)
		}
		if block.Tokens["dns64"] != nil {
			d.addSet("0.0.0.0/0") // it goes by the family that the client asks over
		}
		for _, line := range lines(block, "view") {
			if line[0] == "expr" {
				d.addExpression(Zones(block.Keys), line[1:])
			}
		}
		eachTemplateLine(block, func(zones plugin.Zones, line []string) {
			switch line[0] {
			case "expr":
				d.addExpression(zones, line[1:])
			case "var":
				d.addExpression(zones, line[2:])
			}
		})
	}
	return d
}

// addSet takes the words that are networks, in any form that those plugins take.
func (d *Distinctions) addSet(words ...string) {
	var set []netip.Prefix
	for _, word := range words {
		if _, network, err := net.ParseCIDR(word); err == nil {
			word = network.String()
		}
		if prefix, err := subnet.Parse(word); err == nil {
			set = append(set, prefix)
		}
	}
	d.Sets = append(d.Sets, set)
}

func (d *Distinctions) addExpression(zones plugin.Zones, words []string) {
	source := strings.Join(words, " ")
	r := reader{Distinctions: d, functions: expression.DefaultEnv(context.Background(), nil), uses: map[string]int{}}
	tree, err := parser.Parse(source)
	if err == nil {
		ast.Walk(&tree.Node, r)
	}
	unleased := err != nil
	for name, uses := range r.uses {
		unleased = unleased || uses > 0 && name != "client_ip" && !slices.Contains(ofQuestion, name)
	}
	switch {
	case unleased:
		d.Unleased = append(d.Unleased, zones...)
		d.Notes = append(d.Notes, fmt.Sprintf("for names under %s, the expression %q can differ from one query to the next", strings.Join(zones, " "), source))
	case r.uses["client_ip"] > 0:
		d.ByAddress = true
		d.Notes = append(d.Notes, fmt.Sprintf("it shares no reply between clients, since %q reads client_ip() outside incidr", source))
	}
}

// reader counts the uses of each function in an expression, less those that a class
// of clients accounts for.
type reader struct {
	*Distinctions
	functions map[string]any
	uses      map[string]int
}

func (r reader) Visit(node *ast.Node) {
	switch n := (*node).(type) {
	case *ast.IdentifierNode:
		if r.functions[n.Value] != nil || n.Value == "$env" {
			r.uses[n.Value]++
		}
	case *ast.BuiltinNode:
		if n.Name == "now" {
			r.uses[n.Name]++
		}
	case *ast.CallNode:
		var text *ast.StringNode
		if len(n.Arguments) > 0 {
			text, _ = n.Arguments[len(n.Arguments)-1].(*ast.StringNode)
		}
		switch {
		case text == nil:
		case n.Callee.String() == "metadata" && text.Value == GroupLabel:
			r.uses["metadata"]--
		case n.Callee.String() == "incidr" && n.Arguments[0].String() == "client_ip()":
			r.uses["client_ip"]--
			r.addSet(text.Value)
			r.addSet("fe80::/10") // such an address has a zone, and incidr fails on it
		}
	}
}
