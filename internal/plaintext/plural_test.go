package plaintext

import "testing"

func TestPlural(t *testing.T) {
	for n, want := range []string{"0 queries", "1 query", "2 queries"} {
		if got := Plural(n, "query", "queries"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
