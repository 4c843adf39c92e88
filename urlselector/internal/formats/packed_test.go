package formats

import (
	"archive/tar"
	"archive/zip"
	"compress/gzip"
	"fmt"
	"hash/crc32"
	"io"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
)

func gzipped(text string) string {
	var out strings.Builder
	w := gzip.NewWriter(&out)
	must(io.WriteString(w, text))
	must(0, w.Close())
	return out.String()
}

func zstdPacked(text string) string {
	return string(must(zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))).EncodeAll([]byte(text), nil))
}

// zipped takes names and contents in turn.
func zipped(method uint16, members ...string) string {
	var out strings.Builder
	w := zip.NewWriter(&out)
	for i := 0; i < len(members); i += 2 {
		must(io.WriteString(must(w.CreateHeader(&zip.FileHeader{Name: members[i], Method: method})), members[i+1]))
	}
	must(0, w.Close())
	return out.String()
}

// zippedWithSizes writes the sizes before the data, as tools that can seek do.
func zippedWithSizes(text string) string {
	var out strings.Builder
	w := zip.NewWriter(&out)
	size := uint64(len(text))
	header := &zip.FileHeader{Name: "log", CRC32: crc32.ChecksumIEEE([]byte(text)), CompressedSize64: size, UncompressedSize64: size}
	must(io.WriteString(must(w.CreateRaw(header)), text))
	must(0, w.Close())
	return out.String()
}

func tarred(text string) string {
	var out strings.Builder
	w := tar.NewWriter(&out)
	must(0, w.WriteHeader(&tar.Header{Name: "logs", Typeflag: tar.TypeDir}))
	must(0, w.WriteHeader(&tar.Header{Name: "logs/log", Size: int64(len(text))}))
	must(io.WriteString(w, text))
	must(0, w.Close())
	return out.String()
}

var packings = map[string]func(string) string{
	"gzip": gzipped,
	"zstd": zstdPacked,
	"zip": func(s string) string {
		return zipped(zip.Deflate, "logs/", "", "logs/log", s, "__MACOSX/._log", "\x00")
	},
	"stored zip":     func(s string) string { return zipped(zip.Store, "log", s) },
	"zip with sizes": zippedWithSizes,
	"gzip in zip":    func(s string) string { return zipped(zip.Store, "log.gz", gzipped(s)) },
	"tar.gz":         func(s string) string { return gzipped(tarred(s)) },
}

func TestPackedFiles(t *testing.T) {
	for name, pack := range packings {
		t.Run(name, func(t *testing.T) {
			check(t, pack(logs["BIND"]), wanted)
			check(t, pack(savings["UTF-16"](lists["Tranco"].text)), ranked)
			check(t, pack(tapQueries), wanted)
		})
	}
	check(t, gzipped(logs["BIND"])+gzipped(logs["BIND"]), "a.example=4 b.example=2")
	check(t, zipped(zip.Deflate, "\x1b[2JREADME", "Logs of last week.\n", "1", logs["BIND"], "2", logs["Zeek"]), "a.example=4 b.example=2", `"\x1b[2JREADME": nothing understood`)
}

func TestCutOffArchiveKeepsWhatCameBefore(t *testing.T) {
	var list strings.Builder
	const rows = 20_000
	for i := range rows {
		fmt.Fprintf(&list, "%d,host%d.example\n", i+1, i*7919)
	}
	whole := read(t, list.String()).counts + " "
	for name, pack := range packings {
		data := pack(list.String())
		r := read(t, data[:len(data)*3/4])
		if r.err != nil || len(r.Warnings) != 1 || !strings.Contains(r.warnings, "cut off") {
			t.Errorf("%s: error %v, warnings %q", name, r.err, r.warnings)
		}
		if kept := strings.Count(r.counts, "="); kept < rows/2 || kept == rows || !strings.HasPrefix(whole, r.counts+" ") {
			t.Errorf("%s: kept %d rows, ending %q", name, kept, r.counts[max(0, len(r.counts)-40):])
		}
	}
	small := gzipped(logs["BIND"])
	check(t, small[:len(small)-4], wanted, "cut off")
}

func TestArchivesThatCannotBeRead(t *testing.T) {
	for data, want := range map[string]string{
		zipped(zip.Deflate, "[Content_Types].xml", "<x/>"): "save it as CSV",
		zipped(zip.Deflate):                              "the archive is empty",
		gzipped(logs["BIND"])[:12]:                       "cut off",
		gzipped(gzipped(gzipped(gzipped(gzipped("a"))))): "levels deep",
	} {
		if r := read(t, data); r.err == nil || !strings.Contains(r.err.Error(), want) {
			t.Errorf("error %v, want %q", r.err, want)
		}
	}
	check(t, strings.Replace(zippedWithSizes("a.example\n"), "a.example", "b.example", 1), "b.example=1", "wrong checksum")
}

func FuzzPacked(f *testing.F) {
	for _, pack := range packings {
		f.Add([]byte(pack("a.example\nb.example\n")))
	}
	f.Fuzz(checkAnyInput)
}
