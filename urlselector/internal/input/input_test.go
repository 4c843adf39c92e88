package input

import (
	"archive/zip"
	"bufio"
	"bytes"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"golang.org/x/text/encoding/unicode"
)

func write(t *testing.T, path string, data []byte) string {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func gzipped(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(data)
	_ = w.Close()
	return out.Bytes()
}

func zipped(members ...[]byte) []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for i, data := range members {
		member, _ := w.Create(strings.Repeat("a", i+1))
		_, _ = member.Write(data)
	}
	_ = w.Close()
	return out.Bytes()
}

// streamsOf returns what a file with that content unpacks to.
func streamsOf(t *testing.T, data []byte) (streams []string, _ error) {
	files, err := new(Finder).Find(write(t, filepath.Join(t.TempDir(), "log"), data))
	if err != nil {
		t.Fatal(err)
	}
	err = files[0].Walk(t.Context(), func(s Stream) error {
		text, err := io.ReadAll(s)
		streams = append(streams, string(text))
		return err
	})
	return streams, err
}

func TestAFileIsFoundOnceHoweverItIsNamed(t *testing.T) {
	dir := t.TempDir()
	first, second := write(t, filepath.Join(dir, "a.log"), nil), write(t, filepath.Join(dir, "old", "b.log"), nil)
	write(t, filepath.Join(dir, ".git", "config"), nil)
	if err := os.Symlink(first, filepath.Join(dir, "latest")); err != nil {
		t.Fatal(err)
	}
	var finder Finder
	var found []string
	for _, path := range []string{filepath.Join(dir, "*.log"), dir, second} {
		files, err := finder.Find(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, file := range files {
			found = append(found, file.Path)
		}
	}
	if !slices.Equal(found, []string{first, second}) {
		t.Fatalf("it finds %q", found)
	}
}

func TestPackingIsUndone(t *testing.T) {
	got, err := streamsOf(t, zipped([]byte("one\n"), gzipped([]byte("two\n"))))
	if err != nil || !slices.Equal(got, []string{"one\n", "two\n"}) {
		t.Fatalf("got %q, %v", got, err)
	}
}

func TestPackingThatIsCutOrTooDeepIsAnError(t *testing.T) {
	text := bytes.Repeat([]byte("www.example.com\n"), 100)
	deep := text
	for range maxDepth + 1 {
		deep = gzipped(deep)
	}
	for name, data := range map[string][]byte{"a cut gzip": gzipped(text)[:30], "a cut zip": zipped(text)[:50], "too many layers": deep} {
		if _, err := streamsOf(t, data); err == nil {
			t.Errorf("%s passes", name)
		}
	}
}

func TestLinesComeOutAlikeHoweverTheyWereSaved(t *testing.T) {
	want := slices.Repeat([]string{"www.example.com", "example.org"}, BlockSize/10)
	plain := strings.Join(want, "\n")
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)
	for name, saved := range map[string]string{
		"Windows": byteOrderMark + strings.ReplaceAll(plain, "\n", " \r\n"), "classic Mac OS": strings.ReplaceAll(plain, "\n", "\r"),
		"UTF-16": wide, "after copytruncate": strings.Repeat("\x00", 100_000) + plain,
	} {
		text, buffer := NewText(bufio.NewReaderSize(strings.NewReader(saved), peekSize)), make([]byte, BlockSize)
		var got []string
		for block := text.Next(buffer); len(block) > 0; block = text.Next(buffer) {
			for len(block) > 0 {
				var line []byte
				line, block = CutLine(block)
				got = append(got, string(line))
			}
		}
		if text.Err() != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %d lines of %d, and %v", name, len(got), len(want), text.Err())
		}
	}
}

func TestALogIsKnownAgainWhenItHasGrown(t *testing.T) {
	young := NewFingerprint([]byte("one\ntwo\nthr"))
	if !young.Matches(NewFingerprint([]byte("one\ntwo\nthree\n"))) || young.Matches(NewFingerprint([]byte("one\nother\n"))) || young.Matches(nil) {
		t.Fatal("it is taken for another, or another for it")
	}
}
