package textfile

import "testing"

func TestEncoding(t *testing.T) {
	for start, want := range map[string]string{
		"": "a", "{": "a", "{}": "a", "\xef\xbb\xbf": "a",
		"\xff\xfe": "a\x00", "{\x00": "a\x00", "\xfe\xff": "\x00a", "\x00{": "\x00a",
	} {
		if got, err := Encoding([]byte(start)).NewEncoder().String("a"); got != want || err != nil {
			t.Errorf("after %q comes %q: %v", start, got, err)
		}
	}
}

func TestCutShort(t *testing.T) {
	for line, want := range map[string]bool{`{"a":1`: true, `{"a`: true, `{"a":1}`: false, `{"a"}`: false, "": false} {
		if CutShort([]byte(line)) != want {
			t.Errorf("%q: want %t", line, want)
		}
	}
}
