package campus

import "testing"

func TestTheLongestZoneDecides(t *testing.T) {
	zones := map[string]string{".": "root", "campus.example.": "campus", "ad.campus.example.": "ad"}
	for name, want := range map[string]string{
		".": "root", "example.": "root", "campus.example.": "campus", "dc.ad.campus.example.": "ad",
		"bad.campus.example.": "campus", `x\.campus.example.`: "root",
	} {
		if got := Closest(zones, name); got != want {
			t.Errorf("%s is in %q, want %q", name, got, want)
		}
	}
	if got := Closest(map[string]string(nil), "example."); got != "" {
		t.Errorf("with no zones: %q", got)
	}
}
