// Package options parses the block of a directive from a table of its options,
// so that every mistake is reported with its file, line and cause.
package options

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/coredns/caddy"

	"github.com/activedns/activedns/internal/plaintext"
)

// Option is one line that a block may hold.
type Option[T any] struct {
	// Syntax is the line as the reference shows it, such as "ttl SECONDS". Its
	// first word is the option's name.
	Syntax string
	// Min and Max bound the number of arguments. A Max of zero means no limit.
	Min, Max int
	// Repeats allows the option on more than one line.
	Repeats bool
	Set     func(into *T, args []string) error
}

func (o Option[T]) name() string {
	name, _, _ := strings.Cut(o.Syntax, " ")
	return name
}

// ParseOne reads a directive that takes no arguments, once its name has been read. It
// reports whether any option was given.
func ParseOne[T any](c *caddy.Controller, into *T, table []Option[T]) (bool, error) {
	directive := c.Val()
	if len(c.RemainingArgs()) > 0 {
		return false, c.Errf("%s takes no arguments; its options go in braces", directive)
	}
	return ParseBlock(c, directive, into, table)
}

// ParseBlock reads the braces that follow a directive's arguments, if there are
// any. It reports whether any option was given.
func ParseBlock[T any](c *caddy.Controller, directive string, into *T, table []Option[T]) (bool, error) {
	seen := map[string]bool{}
	for c.NextBlock() {
		name := c.Val()
		i := slices.IndexFunc(table, func(o Option[T]) bool { return o.name() == name })
		if i < 0 {
			return false, c.Errf("%s has no option %q;%s it has %s", directive, name, plaintext.Suggest(name, names(table)), strings.Join(names(table), ", "))
		}
		if err := table[i].apply(into, arguments(c), seen[name]); err != nil {
			return false, c.Errf("%s: %v", name, err)
		}
		seen[name] = true
	}
	return len(seen) > 0, nil
}

// arguments returns the rest of the line, short of a brace that closes the block.
func arguments(c *caddy.Controller) []string {
	var args []string
	for {
		if ahead := c.Dispenser; !ahead.NextArg() || ahead.Val() == "}" {
			return args
		}
		c.NextArg()
		args = append(args, c.Val())
	}
}

func (o Option[T]) apply(into *T, args []string, again bool) error {
	if again && !o.Repeats {
		return errors.New("it is given twice")
	}
	if len(args) < o.Min || o.Max > 0 && len(args) > o.Max || slices.Contains(args, "{") {
		return fmt.Errorf("write it as %q", o.Syntax)
	}
	return o.Set(into, args)
}

func names[T any](table []Option[T]) []string {
	all := make([]string, len(table))
	for i, o := range table {
		all[i] = o.name()
	}
	return all
}
