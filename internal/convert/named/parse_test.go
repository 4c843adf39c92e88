package named

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/activedns/activedns/internal/convert/source"
)

// outline gives each statement's line and words, and then its blocks.
func outline(b block) string {
	var parts []string
	for _, s := range b {
		part := fmt.Sprint(s.Line, ":", strings.Join(s.words, "|"))
		for _, inner := range s.blocks {
			part += "(" + outline(inner) + ")"
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, " ")
}

func TestStatementsAreCutAsBINDCutsThem(t *testing.T) {
	for text, want := range map[string]string{
		"a/* ;\n*/b;// c;\n# d;\ne;":     "1:a|b 4:e",
		`version "a; \"b\" // {c}";`:     `1:version|a; "b" // {c}`,
		"acl x{!10/8;\n!{any;};};;":      "1:acl|x|{(1:!|10/8 2:!|{(2:any))",
		"inet * allow { a; } keys { };":  "1:inet|*|allow|{|keys|{(1:a)()",
		"a;\n/* b;":                      "f:2: a comment is not closed",
		"a \"b;\n":                       "f:1: a quote is not closed",
		"a { b; };\n};":                  "f:2: this } closes nothing",
		"a { b; };\nc { d; }\n// no end": "f:2: this statement lacks its ;",
	} {
		b, err := parse(new(source.Files), "f", text, 0)
		got := outline(b)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%q gives %s, want %s", text, got, want)
		}
	}
}

func TestANestedListThatRefusesAClientDoesNotMatch(t *testing.T) {
	p := netip.MustParsePrefix
	inner := new(acl) // { !10.1/16; 10/8; }
	inner.add(true, p("10.1.0.0/16"))
	inner.add(false, p("10.0.0.0/8"))
	outer := new(acl) // { 10.2.3/24; !inner; any; 10.2/16; }
	outer.add(false, p("10.2.3.0/24"))
	outer.nest(true, inner)
	outer.add(false, p("0.0.0.0/0"))
	outer.add(false, p("10.2.0.0/16"))
	for client, want := range map[string]bool{"10.2.3.1/32": true, "10.2.4.1/32": false, "10.1.0.1/32": true, "192.0.2.1/32": true, "::1/128": false} {
		if got := outer.allows(p(client)); got != want {
			t.Errorf("%s is allowed: %t", client, got)
		}
	}
}
