package pools

import (
	"bytes"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/maxmind/mmdbwriter"
	"github.com/maxmind/mmdbwriter/mmdbtype"
)

// database writes a file that has one record, for 192.0.2.0/24.
func database(t *testing.T, ipVersion int, record mmdbtype.Map) string {
	t.Helper()
	tree, err := mmdbwriter.New(mmdbwriter.Options{IPVersion: ipVersion, IncludeReservedNetworks: true})
	if err != nil {
		t.Fatal(err)
	}
	_, network, _ := net.ParseCIDR("192.0.2.0/24")
	if err := tree.Insert(network, record); err != nil {
		t.Fatal(err)
	}
	var data bytes.Buffer
	if _, err := tree.WriteTo(&data); err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "test.mmdb")
	if err := os.WriteFile(path, data.Bytes(), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestAtlasJoinsItsFiles(t *testing.T) {
	atlas, err := OpenAtlas([]string{
		database(t, 4, mmdbtype.Map{"autonomous_system_number": mmdbtype.Uint32(64512), "autonomous_system_organization": mmdbtype.String("Example")}),
		database(t, 6, mmdbtype.Map{
			"city":     mmdbtype.Map{"names": mmdbtype.Map{"en": mmdbtype.String("Accra")}},
			"country":  mmdbtype.Map{"iso_code": mmdbtype.String("GH")},
			"location": mmdbtype.Map{"latitude": mmdbtype.Float64(5.6), "longitude": mmdbtype.Float64(0)},
		}),
	})
	if err != nil {
		t.Fatal(err)
	}
	defer atlas.Close()
	for addr, want := range map[string]Place{
		"192.0.2.7": {64512, "Example", "Accra", "GH", &Position{5.6, 0}}, "198.51.100.1": {}, "2001:db8::1": {},
	} {
		if got, err := atlas.Locate(ip(addr)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", addr, got, err)
		}
	}
}

func TestUselessAtlasIsReported(t *testing.T) {
	var s scribe
	s.pairs(1, "192.0.2.1", "192.0.2.2", 1)
	for want, record := range map[string]mmdbtype.Map{
		"give no AS or place": {"is_anonymous": mmdbtype.Bool(true)},
		"may be missing":      {"country": mmdbtype.String("GH")},
	} {
		atlas, err := OpenAtlas([]string{database(t, 6, record)})
		if err != nil {
			t.Fatal(err)
		}
		if result := Analyse(&s.Log, atlas.Locate); !strings.Contains(strings.Join(result.Warnings, " "), want) || len(result.Pools) != 1 {
			t.Errorf("got %q, want %q", result.Warnings, want)
		}
		atlas.Close()
	}
	if _, err := OpenAtlas([]string{"testdata/format1.jsonl"}); err == nil || !strings.Contains(err.Error(), "format1.jsonl is not") {
		t.Errorf("got %v", err)
	}
}
