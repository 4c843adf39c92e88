package feed

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/policy/rules"
)

const (
	// fetchTimeout bounds a whole download.
	fetchTimeout = 10 * time.Minute
	maxRedirects = 10
	// After a failure the wait doubles, between these. The first try often fails, since
	// it may need this very server to resolve the URL's host.
	leastRetry, mostRetry = 2 * time.Second, time.Hour
)

// NewClient returns the client that a Host should have.
func NewClient() *http.Client {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.DisableKeepAlives, transport.ResponseHeaderTimeout = true, time.Minute
	return &http.Client{Transport: transport, Timeout: fetchTimeout, CheckRedirect: func(next *http.Request, before []*http.Request) error {
		switch {
		case len(before) == maxRedirects:
			return fmt.Errorf("it redirects more than %d times", maxRedirects)
		case before[0].URL.Scheme == "https" && next.URL.Scheme != "https":
			return errors.New("it redirects from HTTPS to plain HTTP")
		}
		return nil
	}}
}

func (f *Feed) followURL(ctx context.Context) {
	state, retry := f.State(), leastRetry
	wait := min(state.Updated.Add(f.Refresh).Sub(f.host.Now()), f.Refresh)
	if state.Err != nil {
		wait = 0
	}
	for f.sleep(ctx, wait) {
		err := f.fetch(ctx)
		switch {
		case ctx.Err() != nil:
		case err != nil:
			f.fail(err)
			wait, retry = min(retry, f.Refresh), min(2*retry, mostRetry)
		default:
			wait, retry = f.Refresh, leastRetry
		}
	}
}

// sleep ends early if a refused version is waived, and reports false if ctx has ended.
func (f *Feed) sleep(ctx context.Context, wait time.Duration) bool {
	for ; wait > 0 && clock.Sleep(ctx, min(wait, pollEvery)) == nil; wait -= pollEvery {
		if f.waived() {
			break
		}
	}
	return ctx.Err() == nil
}

func (f *Feed) fetch(ctx context.Context) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, f.URL, nil)
	if err != nil {
		return err
	}
	request.Header.Set("User-Agent", "activedns")
	response, err := f.host.Client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err // without the URL, which may hold a key
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	switch {
	case response.StatusCode != http.StatusOK:
		return fmt.Errorf("its server says %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	case response.ContentLength > maxText:
		return errTooLong
	}
	name := request.URL.Path
	if response.Uncompressed {
		name = strings.TrimSuffix(name, ".gz")
	}
	text, err := unpack(response.Body, name)
	if err != nil {
		return err
	}
	return f.take(text, f.host.Now(), func(set *rules.Set) error {
		if set.Size == 0 {
			return errEmpty
		}
		return nil
	})
}
