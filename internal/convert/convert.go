// Package convert makes a Corefile of the configuration of Unbound, BIND or SmartDNS.
//
// A reader for each fills in a site.Draft, and notes what it cannot carry. The package
// corefile writes the draft out.
package convert

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/convert/corefile"
	"github.com/activedns/activedns/internal/convert/dialect"
	"github.com/activedns/activedns/internal/convert/named"
	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/smartdns"
	"github.com/activedns/activedns/internal/convert/source"
	"github.com/activedns/activedns/internal/convert/unbound"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/textfile"
)

// Options is what a conversion needs beside the file.
type Options struct {
	// Root, if it is set, stands before the source's absolute paths.
	Root string
	// Folder is for the files that the Corefile needs and the source does not have.
	Folder string
	// QueryLog is the file for the query log, or stdout.
	QueryLog string
	// Port, if it is set, takes the place of the first plain listener's, and other ports are left out.
	Port uint16
	// Interfaces holds the host's addresses, with their prefix lengths.
	Interfaces map[string][]netip.Prefix
}

// Result is a conversion.
type Result struct {
	Corefile string
	Files    []site.File
	Notes    *source.Notes
}

var readers = map[dialect.Dialect]func(d *site.Draft, path, text string) error{
	dialect.Unbound: unbound.Read, dialect.BIND: named.Read, dialect.SmartDNS: smartdns.Read,
}

// File converts the configuration at path. It writes nothing. An error is a mistake
// that the other resolver would refuse too.
func File(path string, o Options) (Result, error) {
	text, err := textfile.ReadUpTo(path, source.MaxText)
	if err != nil {
		return Result{}, err
	}
	whose := dialect.OfFile(path, text)
	if whose == "" {
		return Result{}, fmt.Errorf("%s is not the configuration of Unbound, BIND or SmartDNS", path)
	}
	d := &site.Draft{Interfaces: o.Interfaces}
	var errs [4]error
	d.Dir, errs[0] = filepath.Abs(filepath.Dir(path))
	d.Folder, errs[1] = filepath.Abs(o.Folder)
	d.Root, errs[2] = filepath.Abs(cmp.Or(o.Root, "/"))
	errs[3] = site.Writable(d.Folder)
	if err := errors.Join(errs[:]...); err != nil {
		return Result{}, err
	}
	path = filepath.Join(d.Dir, filepath.Base(path))
	if err := readers[whose](d, path, string(text)); err != nil {
		return Result{}, errors.New(plaintext.Printable(err.Error()))
	}
	whole := source.Option{Place: source.Place{File: path}, Name: string(whose)}
	if len(d.Listeners) == 0 {
		d.Lost(whole, "no listener is left, so the Corefile answers nobody")
		d.Listeners = []site.Listener{{Addr: netip.AddrFrom4([4]byte{127, 0, 0, 1}), Port: 53}}
	}
	if o.Port != 0 {
		d.Listeners = moved(d.Listeners, o.Port)
	}
	written := corefile.Write(d, whole, o.QueryLog)
	return Result{written, d.Kept, &d.Notes}, nil
}

func moved(listeners []site.Listener, port uint16) (kept []site.Listener) {
	first := listeners[max(slices.IndexFunc(listeners, func(l site.Listener) bool { return l.Scheme == site.Plain }), 0)]
	for _, l := range listeners {
		if l.Scheme == first.Scheme && l.Port == first.Port {
			l.Port = port
			kept = append(kept, l)
		}
	}
	return kept
}

// Save writes the files. A secret one is for its owner alone.
func (r Result) Save() error {
	for _, file := range r.Files {
		mode := os.FileMode(0o644)
		if file.Secret {
			mode = 0o600
		}
		if err := os.MkdirAll(filepath.Dir(file.Path), 0o755); err != nil {
			return err
		}
		if old, err := os.ReadFile(file.Path); err == nil && string(old) == file.Text {
			continue
		}
		out, err := os.OpenFile(file.Path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return err
		}
		_, err = out.WriteString(file.Text)
		if err := errors.Join(err, out.Close()); err != nil {
			return errors.Join(err, os.Remove(file.Path))
		}
	}
	return nil
}

// Tell writes the notes, the weightiest last, where they are seen.
func (r Result) Tell(out io.Writer) {
	var tuning []string
	file := ""
	for _, note := range r.Notes.Of(source.Tuning) {
		if note.File == file {
			note.File = filepath.Base(file)
		} else {
			file = note.File
		}
		tuning = append(tuning, fmt.Sprintf("%s (%s)%s", note.Name, note.Place, note.Text))
	}
	if tuning != nil {
		fmt.Fprintln(out, "tuning that needs no counterpart:", plaintext.Printable(strings.Join(tuning, ", ")))
	}
	for _, file := range r.Files {
		if file.Secret {
			fmt.Fprintf(out, "wrote %s, which holds a secret: let the server's user read it\n", file.Path)
		} else {
			fmt.Fprintln(out, "wrote", file.Path)
		}
	}
	for _, note := range r.Notes.Of(source.Remark) {
		fmt.Fprintln(out, "note:", note)
	}
	for _, note := range r.Notes.Of(source.Changes) {
		fmt.Fprintln(out, "NOT CARRIED:", note)
	}
}

// Interfaces returns those of this host, for Options.
func Interfaces() (map[string][]netip.Prefix, error) {
	interfaces, err := net.Interfaces()
	all := map[string][]netip.Prefix{}
	for _, i := range interfaces {
		addrs, err := i.Addrs()
		if err != nil {
			return nil, err
		}
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
				all[i.Name] = append(all[i.Name], prefix)
			}
		}
	}
	return all, err
}
