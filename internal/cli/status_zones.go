package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/plaintext"
)

// shownZones keeps a campus's reverse zones from filling the screen.
const shownZones = 20

// showZones puts those that are not in order first.
func showZones(out io.Writer, zones []campus.Status) {
	if len(zones) == 0 {
		return
	}
	fine := func(z campus.Status) bool { return z.State == campus.OK }
	ailing := slices.DeleteFunc(slices.Clone(zones), fine)
	zones = slices.Concat(ailing, slices.DeleteFunc(zones, func(z campus.Status) bool { return !fine(z) }))
	shown := zones[:min(len(zones), max(shownZones, len(ailing)))]
	fmt.Fprint(out, "\nZones:\n")
	columns(out, func(w io.Writer) {
		for _, z := range shown {
			from := plaintext.Printable(cmp.Or(strings.Join(z.From, " "), "the root"))
			if z.Records > 0 {
				from += fmt.Sprintf("; serial %d, %d records", z.Serial, z.Records)
			}
			if !z.Expires.IsZero() {
				from += "; expires " + local(z.Expires)
			}
			fmt.Fprintf(w, "  %s\t%s\t%s\t%s\n", z.Name, z.Kind, z.State, from)
		}
	})
	if more := len(zones) - len(shown); more > 0 {
		fmt.Fprintf(out, "  and %d more that are in order; --json lists them\n", more)
	}
}
