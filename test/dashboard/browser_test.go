// Package dashboard tests the dashboard in Chromium, and the commands beside it,
// against the demo of the built program. With SCREENSHOTS set to a directory, it
// leaves pictures of each page there.
package dashboard

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/activedns/activedns/internal/testenv"
)

const patience = time.Minute

type browser struct {
	*testing.T
	ctx context.Context
}

// newBrowser fails the test if a page throws, breaks its content policy, or asks
// for anything that does not begin with origin.
func newBrowser(t *testing.T, origin string) *browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testenv.Need(t, "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.WSURLReadTimeout(patience))
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	var mu sync.Mutex
	var faults []string
	requests := 0
	ctx, closeTab := chromedp.NewContext(ctx, chromedp.WithListener(func(event any) {
		mu.Lock()
		defer mu.Unlock()
		switch e := event.(type) {
		case *runtime.EventExceptionThrown:
			faults = append(faults, fmt.Sprintf("%s %+v", e.ExceptionDetails.Text, e.ExceptionDetails.Exception))
		case *log.EventEntryAdded:
			if e.Entry.Source == log.EntrySourceSecurity {
				faults = append(faults, e.Entry.Text)
			}
		case *network.EventRequestWillBeSent:
			requests++
			// The browser's own controls have data: icons.
			if url := strings.TrimPrefix(e.Request.URL, "blob:"); !strings.HasPrefix(url, origin) && !strings.HasPrefix(url, "data:") {
				faults = append(faults, "a request for "+url)
			}
		}
	}))
	t.Cleanup(func() {
		closeTab()
		stop()
		mu.Lock()
		defer mu.Unlock()
		if len(faults) > 0 || requests == 0 {
			t.Errorf("the pages made %d requests, with the faults %q", requests, faults)
		}
	})
	if err := chromedp.Do(ctx, chromedp.EmulateViewport(1280, 900)); err != nil {
		t.Fatal(err)
	}
	return &browser{t, ctx}
}

func run[Result any](b *browser, action chromedp.Action[Result]) Result {
	b.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		b.Fatal(err)
	}
	return result
}

func call[Params, Result any](b *browser, command cdp.Command[Params, Result], params Params) {
	b.Helper()
	run(b, func(ctx context.Context, _ *chromedp.Target) (Result, error) {
		return chromedp.Call(ctx, command, params)
	})
}

// await waits until an expression is true in the page.
func (b *browser) await(format string, args ...any) {
	b.Helper()
	expression := fmt.Sprintf(format, args...)
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		if run(b, chromedp.Evaluate[bool]("Boolean("+expression+")")) {
			return
		}
		if time.Now().After(deadline) {
			text := run(b, chromedp.Evaluate[string]("document.body.innerText"))
			b.Fatalf("%s never held. The page says:\n%s", expression, text)
		}
	}
}

func (b *browser) see(selector, text string) {
	b.Helper()
	b.await("[...document.querySelectorAll(%q)].some(node => node.innerText?.includes(%q))", selector, text)
}

// click finds and clicks in one step, since a page may be redrawn between two.
func (b *browser) click(selector string) {
	b.Helper()
	b.await("(node => node && !node.click())(document.querySelector(%q))", selector)
}

func (b *browser) write(selector, text string) {
	b.Helper()
	b.await("(node => node?.checkVisibility() && !node.focus())(document.querySelector(%q))", selector)
	run(b, chromedp.KeyEvent(text))
}

// set is for controls that keys do not fill alike in every locale.
func (b *browser) set(selector, value string) {
	b.Helper()
	b.await("(node => node && (node.value = %q, ['input', 'change'].every(kind => node.dispatchEvent(new Event(kind, {bubbles: true})))))(document.querySelector(%q))", value, selector)
}

func (b *browser) text(selector string) string {
	b.Helper()
	b.await("document.querySelector(%q)", selector)
	return run(b, chromedp.Evaluate[string](fmt.Sprintf("document.querySelector(%q).innerText", selector)))
}

// give presses the button of an order, and confirms it.
func (b *browser) give(button string) {
	b.Helper()
	b.click(button)
	b.click("#confirm[open] .primary")
}

func signedIn(t *testing.T, origin, token, hash string) *browser {
	b := newBrowser(t, origin)
	run(b, chromedp.Navigate(origin+"/assets/icon.svg"))
	b.await("sessionStorage.token = %q", token)
	run(b, chromedp.Navigate(origin+"/"+hash))
	return b
}

func (b *browser) visit(hash string) {
	b.Helper()
	b.await("location.hash = %q", hash)
}

func (b *browser) look(width, height int64, scheme string) {
	run(b, chromedp.EmulateViewport(width, height))
	call(b, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
}

func (b *browser) picture(name string) {
	dir := os.Getenv("SCREENSHOTS")
	if dir == "" {
		return
	}
	image := run(b, chromedp.CaptureScreenshot())
	if err := os.WriteFile(filepath.Join(dir, name+".png"), image, 0o600); err != nil {
		b.Fatal(err)
	}
}
