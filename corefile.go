// Package activedns holds the built-in configuration. The program is
// cmd/activedns, and the CoreDNS directives are under plugin.
package activedns

import _ "embed" // for the Corefile

//go:embed Corefile
var corefile string

// Corefile returns the configuration that the program runs when it is given no other.
func Corefile() string { return corefile }
