package smartdns

import (
	"fmt"
	"strings"
	"testing"

	"github.com/activedns/activedns/internal/convert/source"
)

func TestLinesAreCutAsSmartDNSCutsThem(t *testing.T) {
	for text, want := range map[string]string{
		"server ::1 -group a -e # -group b":             "top/server [::1] [{group a} {e }]",
		"server -no-check-certificate ::1 --group=a":    "top/server [::1] [{no-check-certificate } {group a}]",
		"domain-rules /a/ -address #6 #4":               "top/domain-rules [/a/] [{address #6}]",
		"address #":                                     "top/address [#] []",
		"log-file \"a b\"":                              "top/log-file [a b] []",
		"server ::1 \\\n-group a\n":                     "top/server [::1] [{group a}]",
		"group-begin k\na 1\ngroup-end\ngroup-end\nb 2": "top/group-begin [k] []; k/a [1] []; top/b [2] []",
	} {
		p := parser{Files: new(source.Files), groups: []string{"top"}}
		err := p.parse("f", text)
		var lines []string
		for _, l := range p.lines {
			lines = append(lines, fmt.Sprintf("%s/%s %v %v", l.group, l.Name, l.args, l.flags))
		}
		if got := strings.Join(lines, "; "); err != nil || got != want {
			t.Errorf("%q gives %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestALineThatNeverEndsIsNoted(t *testing.T) {
	p := parser{Files: new(source.Files), groups: []string{"top"}}
	err := p.parse("f", "a 1\nserver ::1 \\\n")
	if lost := p.Of(source.Changes); err != nil || len(lost) != 1 || !strings.HasPrefix(lost[0].String(), "f:2: server") {
		t.Errorf("got %v, %v", lost, err)
	}
}
