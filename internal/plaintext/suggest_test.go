package plaintext

import "testing"

func TestSuggest(t *testing.T) {
	words := []string{"recurse", "clients", "cache_size", "log", "querylog", "forward"}
	for typed, want := range map[string]string{
		"recruse": "recurse", "recursion": "recurse", "Client": "clients", "cache": "cache_size", "cache-size": "cache_size",
		"query_log": "querylog", "forwarders": "forward", "lgo": "log", "kubernetes": "", "xyz": "",
	} {
		if want != "" {
			want = ` did you mean "` + want + `"?`
		}
		if got := Suggest(typed, words); got != want {
			t.Errorf("%s: got %q, want %q", typed, got, want)
		}
	}
}
