package anchor

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/atomicfile"
)

// load reads the history of the configured anchors. The file is named after
// them, so keys that were learned under one anchor never outlive the operator's
// choice of another.
func (s *Store) load(dir string) {
	var digests []string
	for zone, anchors := range s.configured {
		for _, rr := range anchors {
			digests = append(digests, zone+" "+strings.ToLower(rr.(*dns.DS).Digest))
		}
	}
	slices.Sort(digests)
	sum := sha256.Sum256([]byte(strings.Join(digests, "\n")))
	s.path = filepath.Join(dir, fmt.Sprintf("trust-anchors-%x.json", sum[:8]))

	data, err := os.ReadFile(s.path)
	if err == nil {
		err = s.decode(data)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.warn(fmt.Sprintf("The history of the trust anchors in %s cannot be read, so the configured anchors are used: %v", s.path, err))
	}
}

func (s *Store) decode(data []byte) error {
	var keys []tracked
	if err := json.Unmarshal(data, &keys); err != nil {
		return err
	}
	for i, key := range keys {
		dated := key.State == pending && !key.ValidFrom.IsZero()
		if key.dnskey().ToDS(dns.SHA256) == nil || !dated && key.State != valid && key.State != revoked {
			return fmt.Errorf("key %d is malformed", i+1)
		}
	}
	s.keys = keys
	return nil
}

func (s *Store) changed(key tracked, what string) {
	s.unsaved = true
	s.warn(fmt.Sprintf("Key %d of the zone %q %s", key.dnskey().KeyTag(), key.Zone, what))
}

// save is tried again at the next sight of the keys if it fails.
func (s *Store) save() {
	if !s.unsaved || s.path == "" {
		return
	}
	if err := s.write(); err != nil {
		s.warn(fmt.Sprintf("The trust anchors cannot be saved, so a restart will forget their rollover: %v", err))
		return
	}
	s.unsaved = false
}

func (s *Store) write() error {
	data, err := json.MarshalIndent(s.keys, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Write(s.path, append(data, '\n'))
}
