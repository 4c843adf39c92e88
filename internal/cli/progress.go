package cli

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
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

// A bar that cannot be drawn is no reason to stop, so its errors are dropped.
func (p *progress) show(stage string, done, total int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	began := stage != p.stage
	p.stage = stage
	if !isTerminal(p.out) {
		if began || time.Since(p.told) > progressLines {
			p.told = time.Now()
			fmt.Fprintf(p.out, "%s: %d of %d\n", stage, done, total)
		}
		return
	}
	if began {
		p.clear()
		p.bar = newBar(p.out, stage, int64(max(total, 1)))
	}
	_ = p.bar.Set(min(done, total))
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

// warn prints text that may hold a stranger's words.
func warn(cmd *cobra.Command, text string) {
	fmt.Fprintln(cmd.ErrOrStderr(), "warning:", plaintext.Printable(text))
}
