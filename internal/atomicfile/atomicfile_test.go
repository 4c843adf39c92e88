package atomicfile

import (
	"os"
	"path/filepath"
	"testing"
)

func TestWriteGoesThroughALinkAndLeavesNoDraft(t *testing.T) {
	dir := t.TempDir()
	path, link := filepath.Join(dir, "new", "file"), filepath.Join(dir, "link")
	if err := Write(path, []byte("old")); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(path, link); err != nil {
		t.Skip(err)
	}
	if err := Write(link, []byte("new")); err != nil {
		t.Fatal(err)
	}
	if data, _ := os.ReadFile(path); string(data) != "new" {
		t.Errorf("the link's target holds %q", data)
	}
	if Write(filepath.Dir(path), nil) == nil {
		t.Error("a folder was replaced")
	}
	if drafts, _ := filepath.Glob(filepath.Join(dir, ".*")); drafts != nil {
		t.Errorf("left behind: %v", drafts)
	}
}
