package bolt_test

import (
	"bytes"
	"errors"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/bolt"
	"github.com/activedns/activedns/table/internal/tabletest"
)

func TestItNeverWritesToADamagedFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "table.db")
	tabletest.Load(t, bolt.New(path), tabletest.Fill(2000))
	whole := tabletest.Must(os.ReadFile(path))
	random := rand.NewChaCha8([32]byte{})
	noise := func(from, to int) []byte {
		damaged := bytes.Clone(whole)
		_, _ = random.Read(damaged[from:to])
		return damaged
	}
	for name, damaged := range map[string][]byte{
		"text":          []byte("this is not a table\n"),
		"cut short":     whole[:20_000],
		"no header":     noise(0, 16384),
		"no pages":      noise(8192, len(whole)),
		"one bad value": bytes.Replace(whole, []byte{4, 192, 0, 2, 1}, []byte{4, 192, 0, 2, 7}, 1),
	} {
		if err := os.WriteFile(path, damaged, 0o600); err != nil {
			t.Fatal(err)
		}
		store := bolt.New(path)
		if _, err := store.Load(t.Context()); !errors.Is(err, table.ErrUnreadable) {
			t.Errorf("%s: Load gives %v", name, err)
		}
		_ = store.Close()
		if !bytes.Equal(tabletest.Must(os.ReadFile(path)), damaged) {
			t.Errorf("%s: the file was changed", name)
		}
	}
}

var damages = flag.Int("damages", 400, "how many times a bbolt file is damaged at random")

// damage spoils a copy of a file, mostly in the heads of its pages, where the structure is.
func damage(random *rand.Rand, whole []byte) []byte {
	file, size := bytes.Clone(whole), os.Getpagesize()
	pages := len(bytes.TrimRight(file, "\x00")) / size
	page := func() []byte { return file[random.IntN(pages)*size:][:size] }
	for range 1 + random.IntN(3) {
		switch at := page(); random.IntN(6) {
		case 0:
			clear(at)
		case 1:
			copy(at, page())
		case 2:
			at[random.IntN(size)] ^= 1 << random.IntN(8)
		case 3: // a branch then points at itself
			copy(at[24:32], at[:8])
		default:
			at[random.IntN(64)] = byte(random.Uint32())
		}
	}
	return file
}

func TestItSurvivesAnyDamage(t *testing.T) {
	path := filepath.Join(t.TempDir(), "table.db")
	tabletest.Load(t, bolt.New(path), tabletest.Fill(300))
	tabletest.Load(t, bolt.New(path), func(loaded *table.Table) { tabletest.Evict(loaded, 1, tabletest.Noon) })
	whole, refused := tabletest.Must(os.ReadFile(path)), 0
	for seed := range uint64(*damages) {
		damaged := damage(rand.New(rand.NewPCG(seed, 0)), whole)
		if err := os.WriteFile(path, damaged, 0o600); err != nil {
			t.Fatal(err)
		}
		store := bolt.New(path)
		stored, err := store.Load(t.Context())
		if err != nil {
			refused++
			if !errors.Is(err, table.ErrUnreadable) || !bytes.Equal(tabletest.Must(os.ReadFile(path)), damaged) {
				t.Fatalf("seed %d: the file was changed, or Load gives %v", seed, err)
			}
			continue
		}
		// What passes for sound must stay so when it is written to.
		err = store.Save(t.Context(), stored)
		if again, failed := store.Load(t.Context()); err != nil || failed != nil || len(again.Entries) != len(stored.Entries) {
			t.Fatalf("seed %d: Save gives %v, and Load then %v", seed, err, failed)
		}
		_ = store.Close()
	}
	if refused < *damages/3 {
		t.Errorf("only %d files were refused", refused)
	}
}

func TestItLetsGoOfAFileThatIsWrittenOver(t *testing.T) {
	backup := filepath.Join(t.TempDir(), "table.db")
	tabletest.Load(t, bolt.New(backup), tabletest.Fill(900))
	for name, other := range map[string][]byte{"nothing": {}, "zeros": make([]byte, 1<<20), "a backup": tabletest.Must(os.ReadFile(backup))} {
		path := filepath.Join(t.TempDir(), "table.db")
		tabletest.Load(t, bolt.New(path), tabletest.Fill(300))
		store := bolt.New(path)
		stored := tabletest.Must(store.Load(t.Context()))
		if err := errors.Join(os.Chtimes(path, tabletest.Noon, tabletest.Noon), store.Save(t.Context(), stored), os.WriteFile(path, other, 0o600)); err != nil {
			t.Fatal(err)
		}
		_, unread := store.(table.Journal).Orders(t.Context())
		if err := store.Save(t.Context(), stored); !errors.Is(err, table.ErrUnreadable) || !errors.Is(unread, table.ErrUnreadable) {
			t.Errorf("%s: Save gives %v, and Orders %v", name, err, unread)
		}
		if err := store.Close(); err != nil || !bytes.Equal(tabletest.Must(os.ReadFile(path)), other) {
			t.Errorf("%s: the file was changed, or Close gives %v", name, err)
		}
	}
}

func TestAFileInUseIsNotDamaged(t *testing.T) {
	path := filepath.Join(t.TempDir(), "table.db")
	first := bolt.New(path)
	defer first.Close()
	tabletest.Must(first.Load(t.Context()))
	if _, err := bolt.New(path).Load(t.Context()); err == nil || errors.Is(err, table.ErrUnreadable) || !strings.Contains(err.Error(), "another process") {
		t.Fatalf("Load gives %v", err)
	}
}
