package zonecopy

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/recursor/internal/names"
)

// A stored copy is storedFormat, the records as on the wire with no compression, and
// the SHA-256 of all that. Its time of modification is when it was last confirmed.
const storedFormat = "activedns zone 1\n"

// maxStored is what the largest zone takes, if all of its names are of the longest.
const maxStored = maxBytes + maxRecords*256

var errDamaged = errors.New("it is damaged")

// storedPath has a digest of the primaries, so that two views of a zone stay apart.
func storedPath(dir string, z campus.Zone) string {
	const longest = 200
	name := strings.Map(func(r rune) rune {
		if r == '/' || r == '\\' {
			return '_'
		}
		return r
	}, z.Name[:min(len(z.Name), longest)])
	if z.Name == names.Root {
		name = "root."
	}
	sum := sha256.Sum256(fmt.Append(nil, z.Name, z.Primaries, z.Key))
	return filepath.Join(dir, "zones", fmt.Sprintf("%s%x", name, sum[:4]))
}

func (d *Data) encode() []byte {
	stored := []byte(storedFormat)
	for name, node := range d.nodes {
		owner := names.Wire(name)
		for _, r := range node {
			stored = append(append(stored, owner...), r...)
		}
	}
	sum := sha256.Sum256(stored)
	return append(stored, sum[:]...)
}

func readStored(apex, path string) (*Data, error) {
	if is := stampOf(path); is.size > maxStored || !is.mode.IsRegular() {
		return nil, errDamaged
	}
	stored, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	end := max(len(stored)-sha256.Size, 0)
	records, known := bytes.CutPrefix(stored[:end], []byte(storedFormat))
	if sum := sha256.Sum256(stored[:end]); !known || !bytes.Equal(sum[:], stored[end:]) {
		return nil, errDamaged
	}
	return decode(apex, records)
}

func decode(apex string, records []byte) (*Data, error) {
	d := newDraft(apex)
	for at := 0; at < len(records); {
		owner, start, err := dns.UnpackDomainName(records, at)
		if err != nil || start+recordFields > len(records) || !names.Within(owner, apex) {
			return nil, errDamaged
		}
		at = start + recordFields + int(binary.BigEndian.Uint16(records[start+recordFields-2:]))
		if at > len(records) {
			return nil, errDamaged
		}
		if err := d.add(owner, record(records[start:at])); err != nil {
			return nil, err
		}
	}
	return d.finish()
}
