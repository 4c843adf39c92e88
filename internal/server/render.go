package server

import (
	"slices"
	"strings"

	"github.com/coredns/caddy/caddyfile"
)

// renderBlock writes a block out for a dry run, with only the given statements.
func renderBlock(block caddyfile.ServerBlock, body [][]caddyfile.Token) string {
	var text strings.Builder
	text.WriteString(strings.Join(block.Keys, " ") + " {\n")
	for _, statement := range body {
		text.WriteString(render(statement))
	}
	return text.String() + "}\n"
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

// render writes a statement out for a dry run.
func render(tokens []caddyfile.Token) string {
	if tokens[0].Text == "hosts" {
		tokens = withoutReload(tokens)
	}
	var text strings.Builder
	for i, token := range tokens {
		if i > 0 && token.Line != tokens[i-1].Line {
			text.WriteByte('\n')
		}
		text.WriteString(`"` + strings.ReplaceAll(token.Text, `"`, `\"`) + `" `)
	}
	return text.String() + "\n"
}

// withoutReload keeps hosts from starting a goroutine in its setup. Nothing would
// end it, and it would hold a copy of the blocklist.
func withoutReload(tokens []caddyfile.Token) []caddyfile.Token {
	last := tokens[len(tokens)-1]
	tokens = slices.Clone(tokens)
	if last.Text == "}" {
		tokens = tokens[:len(tokens)-1]
	} else {
		tokens = append(tokens, caddyfile.Token{Text: "{", Line: last.Line})
	}
	return append(tokens,
		caddyfile.Token{Text: "reload", Line: last.Line + 1}, caddyfile.Token{Text: "0", Line: last.Line + 1},
		caddyfile.Token{Text: "}", Line: last.Line + 2})
}
