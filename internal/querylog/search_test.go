package querylog

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/pipeline"
)

var dawn = time.Date(2026, 3, 1, 6, 0, 0, 0, time.UTC)

// logOnDisk writes a line for each second, and rotates after some chunks.
func logOnDisk(t *testing.T) (s Source, write func(lines int)) {
	disk, written := &Disk{Path: filepath.Join(t.TempDir(), "queries")}, 0
	disk.Rotation.Store(&Rotation{Size: 2*chunk + 100, Keep: 9})
	t.Cleanup(disk.Close)
	return Source{disk.Path, 24, 48}, func(lines int) {
		var text []byte
		for ; lines > 0; lines, written = lines-1, written+1 {
			text = fmt.Appendf(text, `{"time":"%s","client":"192.0.%d.0","group":"default","name":"n%d.example.com","result":"%s","reason":"%0200d","ms":0.1}`+"\n",
				dawn.Add(time.Duration(written)*time.Second).Format(timeLayout), written%100, written, []string{"failed", "cached"}[min(written%1000, 1)], 0)
		}
		if _, err := disk.Write(text); err != nil {
			t.Fatal(err)
		}
	}
}

func TestSearch(t *testing.T) {
	s, write := logOnDisk(t)
	write(15_000)
	for _, test := range []struct {
		Filter
		limit, lines int
		first        string
		more         bool
	}{
		{Filter{}, 3, 3, "n14997", true},
		{Filter{}, 20_000, 15_000, "n0", false},
		{Filter{Result: pipeline.Failed}, 100, 15, "n0", false},
		{Filter{Client: netip.MustParsePrefix("192.0.7.55/32")}, 1000, 150, "n7", false},
		{Filter{Name: "n1234"}, 100, 11, "n1234", false},
		{Filter{Name: "1234.example.com", Exact: true}, 100, 0, "", false},
		{Filter{Since: dawn.Add(100 * time.Second), Until: dawn.Add(109 * time.Second)}, 100, 10, "n100", false},
	} {
		found, err := s.Search(t.Context(), test.Filter, test.limit)
		if err != nil || len(found.Lines) != test.lines || found.More != test.more || test.lines > 0 && found.Lines[0].Name != test.first+".example.com" {
			t.Errorf("%+v: %d lines, more: %v, %v", test, len(found.Lines), found.More, err)
		}
	}
}

func TestFollowingLosesNoLineInARotation(t *testing.T) {
	s, write := logOnDisk(t)
	write(10)
	found, err := s.Search(t.Context(), Filter{}, 1)
	write(15_000)
	next := 10
	for found.More = true; err == nil && found.More; {
		found, err = s.Follow(t.Context(), Filter{}, 4000, found.Next)
		for _, line := range found.Lines {
			if line.Name != fmt.Sprintf("n%d.example.com", next) {
				t.Fatalf("%s in place of line %d", line.Name, next)
			}
			next++
		}
	}
	if err != nil || next != 15_010 {
		t.Errorf("it ended at line %d: %v", next, err)
	}
}
