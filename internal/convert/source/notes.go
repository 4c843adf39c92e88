package source

import (
	"fmt"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/plaintext"
)

// maxAlike is how many notes are kept on one option. A generated list can have a million.
const maxAlike = 100

// Place is a line of a file.
type Place struct {
	File string
	Line int
}

func (p Place) String() string {
	if p.Line == 0 {
		return p.File
	}
	return fmt.Sprintf("%s:%d", p.File, p.Line)
}

// Errorf is for a mistake that the other resolver would refuse too.
func (p Place) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s: %w", p, fmt.Errorf(format, args...))
}

// Option is where an option stands. It holds no value, since that may be a secret.
type Option struct {
	Place
	Name string
}

// Weight is how much it matters that an option was not carried as it stands.
type Weight uint8

// The weights.
const (
	Tuning  Weight = iota // it needs no counterpart
	Remark                // the same clients get the same answers
	Changes               // who is answered, or what, is not the same
)

// Note is about one option.
type Note struct {
	Option
	Weight Weight
	Text   string
}

func (n Note) String() string {
	const longest = 80 // a name that is no option's can be a whole line
	return plaintext.Printable(fmt.Sprintf("%s: %s: %s", n.Place, n.Name[:min(len(n.Name), longest)], n.Text))
}

// Notes is what the operator is told. An option that several views share is noted once.
type Notes struct {
	kept  []Note
	seen  map[Note]bool
	alike map[kind]int
}

type kind struct {
	name   string
	weight Weight
}

// Tuning notes an option that needs no counterpart.
func (n *Notes) Tuning(o Option) { n.add(Note{o, Tuning, ""}) }

// Remark notes a difference that changes no answer.
func (n *Notes) Remark(o Option, format string, args ...any) {
	n.add(Note{o, Remark, fmt.Sprintf(format, args...)})
}

// Lost notes an option without which who is answered, or what, is not the same.
func (n *Notes) Lost(o Option, format string, args ...any) {
	n.add(Note{o, Changes, fmt.Sprintf(format, args...)})
}

// Unknown assumes the worst of an option.
func (n *Notes) Unknown(o Option) {
	n.Lost(o, "this option is not known here, so it may change what is answered")
}

// OK notes an option as lost if there is an error.
func (n *Notes) OK(o Option, err error) bool {
	if err != nil {
		n.Lost(o, "%v", err)
	}
	return err == nil
}

func (n *Notes) add(note Note) {
	if n.seen == nil {
		n.seen, n.alike = map[Note]bool{}, map[kind]int{}
	}
	if n.seen[note] {
		return
	}
	k := kind{note.Name, note.Weight}
	n.seen[note] = true
	n.alike[k]++
	if n.alike[k] <= maxAlike {
		n.kept = append(n.kept, note)
	}
}

// Of returns the notes of one weight, by file and line.
func (n *Notes) Of(weight Weight) (notes []Note) {
	count := map[kind]int{}
	for _, note := range n.kept {
		if note.Weight != weight {
			continue
		}
		k := kind{note.Name, weight}
		count[k]++
		if count[k] == maxAlike && n.alike[k] > maxAlike {
			note.Text += fmt.Sprintf(" (and %d more lines of %s)", n.alike[k]-maxAlike, note.Name)
		}
		notes = append(notes, note)
	}
	slices.SortStableFunc(notes, func(a, b Note) int {
		if a.File == b.File {
			return a.Line - b.Line
		}
		return strings.Compare(a.File, b.File)
	})
	return notes
}

// Table says what becomes of the options that have no counterpart.
type Table struct {
	// Tuning holds names, between spaces. * at either end of one stands for any text.
	Tuning string
	// Remarks and Losses give the reason for some names, written likewise.
	Remarks, Losses [][2]string
	// Harmless holds the values, between spaces, with which one of Losses is only tuning.
	Harmless map[string]string
}

// Sort notes an option as the table says.
func (n *Notes) Sort(t *Table, o Option, value string) {
	holds := func(row [2]string) bool { return among(row[0], o.Name) }
	remark, loss := slices.IndexFunc(t.Remarks, holds), slices.IndexFunc(t.Losses, holds)
	switch {
	case among(t.Harmless[o.Name], strings.ToLower(value)):
		n.Tuning(o)
	case loss >= 0:
		n.Lost(o, "%s", t.Losses[loss][1])
	case remark >= 0:
		n.Remark(o, "%s", t.Remarks[remark][1])
	case among(t.Tuning, o.Name):
		n.Tuning(o)
	default:
		n.Unknown(o)
	}
}

func among(patterns, name string) bool {
	name = strings.ToLower(name)
	for pattern := range strings.FieldsSeq(patterns) {
		if pattern == name || pattern[0] == '*' && strings.HasSuffix(name, pattern[1:]) ||
			strings.HasSuffix(pattern, "*") && strings.HasPrefix(name, pattern[:len(pattern)-1]) {
			return true
		}
	}
	return false
}
