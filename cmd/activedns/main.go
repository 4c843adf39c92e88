// Command activedns is a recursive DNS resolver that answers popular names with
// their nearest working addresses.
package main

import (
	"os"

	"github.com/activedns/activedns/internal/cli"
)

func main() {
	os.Exit(cli.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
