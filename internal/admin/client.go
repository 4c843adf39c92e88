package admin

import (
	"bytes"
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

	"github.com/activedns/activedns/internal/engine"
)

// maxReply holds the whole history of evictions.
const maxReply = 256 << 20

// Client asks a running server.
type Client struct {
	Addr string
	// Token may be empty for a server on loopback, whose token file is then read.
	Token string
}

// Status asks how the server is.
func (c Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, http.MethodGet, "/api/status", nil)
}

// Explain asks how a name is answered.
func (c Client) Explain(ctx context.Context, name string) (engine.Explanation, error) {
	name, err := ParseName(name)
	if err == nil && name == "" {
		err = errors.New("the root has no addresses to explain")
	}
	if err != nil {
		return engine.Explanation{}, err
	}
	return call[engine.Explanation](ctx, c, http.MethodGet, "/api/names/"+url.PathEscape(name), nil)
}

// Evictions asks for the latest evictions, or for all if limit is zero.
func (c Client) Evictions(ctx context.Context, limit int) (Evictions, error) {
	return call[Evictions](ctx, c, http.MethodGet, "/api/evictions?limit="+strconv.Itoa(limit), nil)
}

// Flush clears a name from the cache.
func (c Client) Flush(ctx context.Context, request FlushRequest) (Flushed, error) {
	return post[Flushed](ctx, c, "/api/flush", request)
}

// Trace has the server resolve a question step by step.
func (c Client) Trace(ctx context.Context, request TraceRequest) (Trace, error) {
	return post[Trace](ctx, c, "/api/trace", request)
}

func post[Reply, Request any](ctx context.Context, c Client, path string, request Request) (reply Reply, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return reply, err
	}
	return call[Reply](ctx, c, http.MethodPost, path, body)
}

// direct never goes through a proxy, which would see the token.
var direct = &http.Transport{DisableKeepAlives: true}

func call[Reply any](ctx context.Context, c Client, method, path string, body []byte) (reply Reply, err error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	addr := strings.TrimSuffix(strings.TrimPrefix(c.Addr, "http://"), "/")
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return reply, fmt.Errorf("%q is not an address such as %s", c.Addr, DefaultAddr)
	}
	if host == "" {
		host = "127.0.0.1"
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://"+net.JoinHostPort(host, port)+path, bytes.NewReader(body))
	if err != nil {
		return reply, err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	response, err := direct.RoundTrip(request)
	if err != nil {
		return reply, fmt.Errorf("no server answers at %s; is activedns running, and is that its admin address? (%w)", addr, err)
	}
	defer response.Body.Close()

	if file := response.Header.Get(tokenHeader); c.Token == "" && onLoopback(host) && filepath.Base(file) == tokenFile {
		token, err := os.ReadFile(file)
		if c.Token = strings.TrimSpace(string(token)); err != nil || c.Token == "" {
			return reply, fmt.Errorf("this needs the server's token, and %q cannot be read; run as the server's user", file)
		}
		return call[Reply](ctx, c, method, path, body)
	}
	decoder := json.NewDecoder(io.LimitReader(response.Body, maxReply))
	if response.StatusCode == http.StatusOK && decoder.Decode(&reply) == nil {
		return reply, nil
	}
	if failed := (failure{}); decoder.Decode(&failed) == nil && failed.Error != "" {
		return reply, errors.New(failed.Error)
	}
	return reply, fmt.Errorf("what answers at %s is not the admin API of activedns (HTTP status %d)", addr, response.StatusCode)
}

func onLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && addr.IsLoopback()
}
