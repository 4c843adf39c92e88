package unbound

import (
	"fmt"
	"strings"
	"testing"

	"github.com/activedns/activedns/internal/convert/source"
)

// outline gives each clause, with the line, name and values of its options.
func outline(clauses []clause) string {
	var parts []string
	for _, c := range clauses {
		parts = append(parts, "["+c.Name+"]")
		for _, o := range c.options {
			parts = append(parts, fmt.Sprint(o.Line, ":", o.Name, "=", strings.Join(o.args, "|")))
		}
	}
	return strings.Join(parts, " ")
}

func TestOptionsAreCutAsUnboundCutsThem(t *testing.T) {
	for text, want := range map[string]string{
		"server: port:54 do-ip6: no # port: 55":          "[server] 1:port=54 1:do-ip6=no",
		"server:\nlocal-zone: a\n\tstatic\nrpz: name: b": "[server] 2:local-zone=a|static [rpz] 4:name=b",
		`local-data: 'a TXT "b # c"'`:                    `[server] 1:local-data=a TXT "b # c"`,
		"interface: fe80::1\ninterface: dead:beef::1":    "[server] 1:interface=fe80::1 2:interface=dead:beef::1",
		"forward-zone: forward-addr: ::1@853#a.example":  "[forward-zone] 1:forward-addr=::1@853#a.example",
		"unheard-of: a b c\nport: 54":                    "[server] 1:unheard-of=a|b|c 2:port=54",
		"server:\naccess-control: ::/0\nport: 54":        "f:2: access-control lacks a value",
		"server:\nport 54":                               `f:2: an option should begin here, as in "name: value"`,
	} {
		p := parser{Files: new(source.Files)}
		err := p.parse("f", text)
		got := outline(p.clauses)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%q gives %s, want %s", text, got, want)
		}
	}
}
