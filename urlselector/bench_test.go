//go:build unix

package urlselector

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"syscall"
	"testing"
	"time"
)

// The benchmarks of docs/internals/counting.md. Their logs are generated.

// bindLines is a BIND log with time, category and severity.
type bindLines struct {
	name    func(dst []byte, line uint64) []byte
	lines   uint64 // left to write
	pending []byte
	buffer  []byte
	counted uint64 // queries for A, AAAA or HTTPS so far
}

func (g *bindLines) Read(p []byte) (int, error) {
	if len(g.pending) == 0 {
		if g.lines == 0 {
			return 0, io.EOF
		}
		g.buffer = g.buffer[:0]
		for ; g.lines > 0 && len(g.buffer) < 64<<10; g.lines-- {
			g.buffer = g.appendLine(g.buffer)
		}
		g.pending = g.buffer
	}
	n := copy(p, g.pending)
	g.pending = g.pending[n:]
	return n, nil
}

func (g *bindLines) appendLine(b []byte) []byte {
	mix := g.lines * 0x9e3779b97f4a7c15
	mix = (mix ^ mix>>32) * 0x9e3779b97f4a7c15 >> 20
	b = append(b, "02-Jan-2026 15:04:05.678 queries: info: client @0x7f2f560c1098 192.0.2."...)
	b = append(strconv.AppendUint(b, mix&0xff, 10), '#')
	b = append(strconv.AppendUint(b, mix>>8&0xffff, 10), " ("...)
	start := len(b)
	b = g.name(b, g.lines)
	name := b[start:]
	b = append(append(append(b, "): query: "...), name...), " IN "...)
	b = append(b, [...]string{"A", "A", "A", "A", "AAAA", "AAAA", "HTTPS", "A"}[mix>>24&7]...)
	g.counted++
	return append(b, " +E(0) (192.0.2.53)\n"...)
}

func appendHost(dst []byte, n uint64) []byte {
	dst = append(dst, [...]string{"www.", "api.", "img1.static.", "", "video-edge-07.cdn."}[n%5]...)
	dst = strconv.AppendUint(append(dst, "site"...), n, 36)
	return append(dst, [...]string{".example.com", ".example.net", ".example.org"}[n%3]...)
}

// campusLog writes a log whose names follow Zipf's law over a million names.
func campusLog(b *testing.B, lines uint64) string {
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.1, 1, 1_000_000)
	file, err := os.Create(filepath.Join(b.TempDir(), "query.log"))
	if err != nil {
		b.Fatal(err)
	}
	defer file.Close()
	log := &bindLines{lines: lines, name: func(dst []byte, _ uint64) []byte { return appendHost(dst, zipf.Uint64()) }}
	if _, err := io.Copy(file, log); err != nil {
		b.Fatal(err)
	}
	if err := file.Sync(); err != nil { // or the kernel writes it out during the timing
		b.Fatal(err)
	}
	return file.Name()
}

// cost is time on the clock, and on all cores together.
type cost struct{ wall, cpu time.Duration }

// measure returns the quickest of three runs.
func measure(b *testing.B, run func()) (best cost) {
	cpu := func() (sum time.Duration) {
		for _, who := range []int{syscall.RUSAGE_SELF, syscall.RUSAGE_CHILDREN} {
			var usage syscall.Rusage
			if err := syscall.Getrusage(who, &usage); err != nil {
				b.Fatal(err)
			}
			sum += time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
		}
		return sum
	}
	for i := range 3 {
		runtime.GC()
		start, used := time.Now(), cpu()
		run()
		if c := (cost{time.Since(start), cpu() - used}); i == 0 || c.wall < best.wall {
			best = c
		}
	}
	return best
}

func measureRank(b *testing.B, path string, lines uint64) (c cost, ranking *Ranking) {
	c = measure(b, func() {
		var err error
		ranking, err = Rank(b.Context(), []string{path}, RankOptions{})
		if err != nil || ranking.Queries != lines {
			b.Fatalf("ranking %v: %v", path, err)
		}
	})
	return c, ranking
}

// BenchmarkTopBesideAwk gives the pipeline its best case: the C locale, and no
// filtering by type, folding of case or final sort by count.
func BenchmarkTopBesideAwk(b *testing.B) {
	const lines = 10_000_000
	path := campusLog(b, lines)
	for b.Loop() {
		ours, ranking := measureRank(b, path, lines)
		var out []byte
		theirs := measure(b, func() {
			pipeline := exec.Command("sh", "-c", `awk '{print $10}' "$0" | sort | uniq -c`, path)
			pipeline.Env = append(os.Environ(), "LC_ALL=C")
			var err error
			out, err = pipeline.Output()
			if err != nil {
				b.Fatal(err)
			}
		})
		wantSameCounts(b, ranking, out)
		b.ReportMetric(lines/ours.wall.Seconds()/1e6, "Mlines/s")
		b.ReportMetric(lines/theirs.wall.Seconds()/1e6, "awk-Mlines/s")
		b.ReportMetric(theirs.wall.Seconds()/ours.wall.Seconds(), "times-awk")
		b.ReportMetric(float64(ours.cpu)/lines, "cpu-ns/line")
		b.ReportMetric(float64(theirs.cpu)/lines, "awk-cpu-ns/line")
		b.ReportMetric(float64(len(ranking.Entries)), "names")
	}
	b.ReportMetric(0, "ns/op")
}

func wantSameCounts(b *testing.B, ranking *Ranking, uniq []byte) {
	theirs := map[string]uint64{}
	for rows := bufio.NewScanner(bytes.NewReader(uniq)); rows.Scan(); {
		var e Entry
		if _, err := fmt.Sscan(rows.Text(), &e.Count, &e.Name); err != nil {
			b.Fatal(err)
		}
		theirs[e.Name] = e.Count
	}
	for _, e := range ranking.Entries {
		if theirs[e.Name] != e.Count || len(theirs) != len(ranking.Entries) {
			b.Fatalf("%v of %d names; the pipeline has %d, of %d names", e, len(ranking.Entries), theirs[e.Name], len(theirs))
		}
	}
}

func BenchmarkTopTenfold(b *testing.B) {
	const lines = 2_000_000
	small, large := campusLog(b, lines), campusLog(b, 10*lines)
	for b.Loop() {
		once, _ := measureRank(b, small, lines)
		tenfold, _ := measureRank(b, large, 10*lines)
		b.ReportMetric(once.wall.Seconds(), "s/2M-lines")
		b.ReportMetric(tenfold.wall.Seconds(), "s/20M-lines")
		b.ReportMetric(tenfold.wall.Seconds()/once.wall.Seconds(), "times")
	}
	b.ReportMetric(0, "ns/op")
}

// BenchmarkTopMemory streams 100 million distinct names, with a popular one
// after every ten. It runs in a process of its own, whose peak it reports.
func BenchmarkTopMemory(b *testing.B) {
	const distinct, popular = 100_000_000, 1000
	const isChild = "ACTIVEDNS_BENCH_CHILD"
	if os.Getenv(isChild) != "" {
		log := &bindLines{lines: distinct / 10 * 11, name: func(dst []byte, line uint64) []byte {
			if line%11 == 0 {
				return appendHost(dst, line/11%popular)
			}
			return appendHost(dst, popular+line)
		}}
		ranking, err := Rank(b.Context(), []string{"-"}, RankOptions{Stdin: log})
		if err != nil || ranking.Queries != log.counted {
			b.Fatal(err)
		}
		const each = distinct / 10 / popular
		for _, e := range ranking.Entries[:popular] {
			if e.Count > each || e.Count+ranking.MaxError < each {
				b.Fatalf("%v, want %d less at most %d", e, each, ranking.MaxError)
			}
		}
		fmt.Println("bound", ranking.MaxError)
		os.Exit(0)
	}
	for b.Loop() {
		child := exec.Command(os.Args[0], "-test.run=^$", "-test.bench=^BenchmarkTopMemory$", "-test.benchtime=1x")
		child.Env = append(os.Environ(), isChild+"=1")
		start := time.Now()
		out, err := child.CombinedOutput()
		_, result, _ := bytes.Cut(out, []byte("bound"))
		var bound, peak float64
		if _, scanErr := fmt.Sscan(string(result), &bound); err != nil || scanErr != nil {
			b.Fatalf("%v: %s", err, out)
		}
		peak = float64(child.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)
		if runtime.GOOS != "darwin" {
			peak *= 1024
		}
		b.ReportMetric(peak/1e6, "peak-MB")
		b.ReportMetric(bound, "max-error")
		b.ReportMetric(time.Since(start).Seconds(), "s")
	}
	b.ReportMetric(0, "ns/op")
}
