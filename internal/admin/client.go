package admin

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/activedns/activedns/internal/storage"
)

// maxReply holds the whole history of evictions.
const maxReply = 256 << 20

// Client asks a running server.
type Client struct {
	Addr string
	// Token may be empty for a server on loopback, whose token file is then read.
	Token string
	Site  string // empty means all, or else the first
}

// Status asks how the server is.
func (c Client) Status(ctx context.Context) (Status, error) {
	return get[Status](ctx, c, "/api/status")
}

// Explain asks how a name is answered.
func (c Client) Explain(ctx context.Context, name string) (Explanation, error) {
	return c.ExplainFor(ctx, name, "")
}

// ExplainFor asks how a name is answered for the client at an address.
func (c Client) ExplainFor(ctx context.Context, name, client string) (Explanation, error) {
	name, err := ParseName(name)
	if err == nil && name == "" {
		err = errors.New("the root has no addresses to explain")
	}
	if err != nil {
		return Explanation{}, err
	}
	return get[Explanation](ctx, c, "/api/names/"+url.PathEscape(name)+"?client="+url.QueryEscape(client))
}

// Evictions asks for the latest evictions, or for all if limit is zero.
func (c Client) Evictions(ctx context.Context, limit int) (Evictions, error) {
	return c.FindEvictions(ctx, url.Values{"limit": {strconv.Itoa(limit)}})
}

// Flush clears a name from the cache.
func (c Client) Flush(ctx context.Context, request FlushRequest) (Flushed, error) {
	return change[Flushed](ctx, c, "/api/flush", request)
}

// Trace has the server resolve a question step by step.
func (c Client) Trace(ctx context.Context, request TraceRequest) (Trace, error) {
	return post[Trace](ctx, c, "/api/trace", request)
}

// Export writes the server's table as JSON Lines.
func (c Client) Export(ctx context.Context, w io.Writer) error {
	response, err := c.do(ctx, http.MethodGet, "/api/table", nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(w, response.Body)
	return err
}

// Import adds an export to the server's table.
func (c Client) Import(ctx context.Context, r io.Reader) (storage.Imported, error) {
	c, err := c.withToken(ctx)
	if err != nil {
		return storage.Imported{}, err
	}
	return call[storage.Imported](ctx, c, http.MethodPost, "/api/table", r)
}

func get[Reply any](ctx context.Context, c Client, path string) (Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return call[Reply](ctx, c, http.MethodGet, path, nil)
}

func post[Reply, Request any](ctx context.Context, c Client, path string, request Request) (reply Reply, err error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	body, err := json.Marshal(request)
	if err != nil {
		return reply, err
	}
	return call[Reply](ctx, c, http.MethodPost, path, bytes.NewReader(body))
}

// change is post with the token.
func change[Reply, Request any](ctx context.Context, c Client, path string, request Request) (reply Reply, err error) {
	c, err = c.withToken(ctx)
	if err != nil {
		return reply, err
	}
	return post[Reply](ctx, c, path, request)
}

func call[Reply any](ctx context.Context, c Client, method, path string, body io.Reader) (reply Reply, _ error) {
	response, err := c.do(ctx, method, path, body)
	if err != nil {
		return reply, err
	}
	defer response.Body.Close()
	if json.NewDecoder(io.LimitReader(response.Body, maxReply)).Decode(&reply) != nil {
		return reply, notOurs(response)
	}
	return reply, nil
}

// withToken returns a client that may make changes. On loopback, it reads the
// token from where the server says that it is.
func (c Client) withToken(ctx context.Context) (Client, error) {
	if c.Token != "" {
		return c, nil
	}
	found, err := get[tokenPlace](ctx, c, "/api/token-file")
	if err != nil {
		return c, err
	}
	// A stranger's server must not have us read a file, and send it.
	if host, _, _ := c.hostPort(); !onLoopback(host) || filepath.Base(found.Path) != tokenFile {
		return c, errors.New("this needs the server's token in ACTIVEDNS_TOKEN")
	}
	token, err := os.ReadFile(found.Path)
	c.Token = strings.TrimSpace(string(token))
	if err != nil || c.Token == "" {
		return c, fmt.Errorf("this needs the server's token, and %q cannot be read; run as the server's user", found.Path)
	}
	return c, nil
}

func (c Client) hostPort() (host, port string, err error) {
	host, port, err = net.SplitHostPort(strings.TrimSuffix(strings.TrimPrefix(c.Addr, "http://"), "/"))
	if err != nil {
		return "", "", fmt.Errorf("%q is not an address such as %s", c.Addr, DefaultAddr)
	}
	return cmp.Or(host, "127.0.0.1"), port, nil
}

// direct never goes through a proxy, which would see the token.
var direct = &http.Transport{DisableKeepAlives: true}

// do returns a response only if its status is 200.
func (c Client) do(ctx context.Context, method, path string, body io.Reader) (*http.Response, error) {
	host, port, err := c.hostPort()
	if err != nil {
		return nil, err
	}
	addr := net.JoinHostPort(host, port)
	request, err := http.NewRequestWithContext(ctx, method, "http://"+addr+path, body)
	if err != nil {
		return nil, err
	}
	if query := request.URL.Query(); c.Site != "" {
		query.Set("site", c.Site)
		request.URL.RawQuery = query.Encode()
	}
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	response, err := direct.RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("no server answers at %s; is activedns running, and is that its admin address? (%w)", addr, err)
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	defer response.Body.Close()
	if failed := (failure{}); json.NewDecoder(io.LimitReader(response.Body, maxBody)).Decode(&failed) == nil && failed.Error != "" {
		return nil, errors.New(failed.Error)
	}
	return nil, notOurs(response)
}

func notOurs(response *http.Response) error {
	return fmt.Errorf("what answers at %s is not the admin API of activedns (HTTP status %d)", response.Request.Host, response.StatusCode)
}

func onLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && addr.IsLoopback()
}
