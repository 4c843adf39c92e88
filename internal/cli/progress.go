package cli

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/activedns/activedns/internal/plaintext"
)

// progressLines is the time between lines of progress where there is no terminal.
const progressLines = 10 * time.Second

// progress shows how far each stage of a measurement has come. It is safe for
// concurrent use.
type progress struct {
	out io.Writer

	mu    sync.Mutex
	stage string
	told  time.Time
	bar   *progressbar.ProgressBar
}

func (p *progress) show(stage string, done, total int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if isTerminal(p.out) {
		p.draw(stage, int64(done), int64(max(total, 1)))
	} else if stage != p.stage || time.Since(p.told) > progressLines {
		p.stage, p.told = stage, time.Now()
		fmt.Fprintf(p.out, "%s: %d of %d\n", stage, done, total)
	}
}

// during returns show for a measurement that has one stage.
func (p *progress) during(stage string) func(done, total int) {
	return func(done, total int) { p.show(stage, done, total) }
}

// showBytes is for a terminal, and for one caller at a time.
func (p *progress) showBytes(read, total int64) {
	p.draw("reading", read, total, progressbar.OptionShowBytes(true))
}

// draw shows a spinner for an unknown total. A bar that cannot be drawn is no
// reason to stop, so its errors are dropped.
func (p *progress) draw(stage string, done, total int64, options ...progressbar.Option) {
	if total <= 0 {
		total = -1
	} else {
		done = min(done, total) // a log can grow while it is read
	}
	if stage != p.stage {
		p.clear()
		p.stage, p.bar = stage, newBar(p.out, stage, total, options...)
	}
	_ = p.bar.Set64(done)
}

// clear is called once the last show has returned.
func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}

func isTerminal(out io.Writer) bool {
	f, ok := out.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

func newBar(out io.Writer, label string, total int64, options ...progressbar.Option) *progressbar.ProgressBar {
	return progressbar.NewOptions64(total, append(options,
		progressbar.OptionSetWriter(out),
		progressbar.OptionSetDescription(label),
		progressbar.OptionShowCount(),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetSpinnerChangeInterval(0),
		progressbar.OptionSetWidth(20),
		progressbar.OptionClearOnFinish(),
	)...)
}

// warn prints what may hold a stranger's words.
func warn(out io.Writer, err error) { fmt.Fprintln(out, "warning:", plaintext.Printable(err.Error())) }
