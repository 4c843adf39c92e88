// Package dialect tells whose configuration a text is.
package dialect

import (
	"path/filepath"
	"regexp"
	"strings"
)

// Dialect is the name of a resolver. The zero value is none of the three.
type Dialect string

// The resolvers whose files can be converted.
const (
	Unbound  Dialect = "Unbound"
	BIND     Dialect = "BIND"
	SmartDNS Dialect = "SmartDNS"
)

// headSize is more than the comments that open any packaged file.
const headSize = 256 << 10

// signs holds lines that only one of them has, and no Corefile.
var signs = []struct {
	Dialect
	file string
	line *regexp.Regexp
}{
	{Unbound, "unbound", regexp.MustCompile(`(?m)^\s*(server|remote-control|forward-zone|stub-zone|auth-zone|rpz|include(-toplevel)?|local-zone|local-data|access-control|interface):(\s|"|$)`)},
	{BIND, "named", regexp.MustCompile(`(?mi)^\s*((options|logging|controls)\s*\{|include\s*"[^"\n]*"\s*;|(zone|acl|view|key)\s*[^\s{]+(\s+in)?\s*\{[^}]*;\s)`)},
	{SmartDNS, "smartdns", regexp.MustCompile(`(?m)^\s*(server(-\w+)?[ \t]+[\w\[]|bind(-\w+)?[ \t]+(\[.*\]|[\d.]*):\d|(address|nameserver|domain-rules)[ \t]+/|(conf-file|cache-size|speed-check-mode)[ \t])`)},
}

// serverBlock opens a Corefile's.
var serverBlock = regexp.MustCompile(`(?m)^[ \t]*(\w+://)?[\w-]*\.[\w.:-]*[^#\n;"]*\{[ \t]*$`)

// OfText goes by the kind of line that comes first.
func OfText(text []byte) (d Dialect) {
	first := headSize
	if at := serverBlock.FindIndex(text); at != nil {
		first = at[0]
	}
	for _, sign := range signs {
		if at := sign.line.FindIndex(text[:min(len(text), headSize)]); at != nil && at[0] < first {
			d, first = sign.Dialect, at[0]
		}
	}
	return d
}

// OfFile goes by the file's name where its text tells nothing, as when all is left to defaults.
func OfFile(path string, text []byte) Dialect {
	d := OfText(text)
	for _, sign := range signs {
		if d == "" && strings.Contains(strings.ToLower(filepath.Base(path)), sign.file) {
			d = sign.Dialect
		}
	}
	return d
}
