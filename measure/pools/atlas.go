package pools

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net/netip"

	"github.com/oschwald/maxminddb-golang/v2"
)

const maxDatabases = 4

// Place is what is known of an address. Any part may be missing.
type Place struct {
	AS           uint32    `json:"as,omitempty"`
	Organisation string    `json:"organisation,omitempty"`
	City         string    `json:"city,omitempty"`
	Country      string    `json:"country,omitempty"`
	Position     *Position `json:"position,omitempty"`
}

// Position is in degrees.
type Position struct {
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
}

// Atlas is a set of MaxMind-format files, since the AS and the city are often
// sold apart. Of two that know the same thing, the later holds.
type Atlas struct {
	paths   []string
	readers []*maxminddb.Reader
}

// OpenAtlas takes files with the fields of GeoIP2 or GeoLite2.
func OpenAtlas(paths []string) (*Atlas, error) {
	if len(paths) > maxDatabases {
		return nil, fmt.Errorf("%d files are given, and %d is the most", len(paths), maxDatabases)
	}
	a := &Atlas{paths: paths}
	for _, path := range paths {
		reader, err := maxminddb.Open(path)
		if err != nil {
			a.Close()
			if _, ok := errors.AsType[*fs.PathError](err); ok {
				return nil, err
			}
			return nil, fmt.Errorf("%s is not an unpacked MaxMind-format file: %w", path, err)
		}
		a.readers = append(a.readers, reader)
	}
	return a, nil
}

// Close releases the files.
func (a *Atlas) Close() {
	for _, reader := range a.readers {
		_ = reader.Close() // nothing was written
	}
}

// Locate returns what it could read, even with an error.
func (a *Atlas) Locate(addr netip.Addr) (Place, error) {
	var place Place
	var failure error
	for i, reader := range a.readers {
		if addr.Is6() && reader.Metadata.IPVersion == 4 {
			continue
		}
		if err := place.fill(reader.Lookup(addr)); err != nil {
			failure = fmt.Errorf("%s: %w", a.paths[i], err)
		}
	}
	return place, failure
}

// fill leaves alone each part that the record lacks.
func (p *Place) fill(record maxminddb.Result) error {
	latitude, longitude := math.NaN(), math.NaN()
	failures := []error{
		record.DecodePath(&p.AS, "autonomous_system_number"),
		record.DecodePath(&p.AS, "traits", "autonomous_system_number"),
		record.DecodePath(&p.Organisation, "autonomous_system_organization"),
		record.DecodePath(&p.Organisation, "traits", "autonomous_system_organization"),
		record.DecodePath(&p.City, "city", "names", "en"),
		record.DecodePath(&p.Country, "country", "iso_code"),
		record.DecodePath(&latitude, "location", "latitude"),
		record.DecodePath(&longitude, "location", "longitude"),
	}
	if math.Abs(latitude) <= 90 && math.Abs(longitude) <= 180 {
		p.Position = &Position{latitude, longitude}
	}
	return cmp.Or(failures...)
}
