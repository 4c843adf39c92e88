package admin

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/activedns/activedns/internal/engine"
)

// Resolvers is the reply of GET /api/resolvers.
type Resolvers struct {
	Resolvers []engine.Supply `json:"resolvers"`
	Discovery *engine.Supply  `json:"discovery,omitempty"`
}

func (a api) gain(*http.Request) (engine.Gain, error) { return a.engine.Gain(), nil }

func (a api) resolvers(*http.Request) (Resolvers, error) {
	return Resolvers{a.engine.Supplies(), a.engine.DiscoverySupply()}, nil
}

func (a api) search(r *http.Request) (engine.Found, error) {
	limit, err := wholeNumber(r.URL.Query(), "limit", defaultLimit)
	if err != nil {
		return engine.Found{}, err
	}
	return a.engine.Search(namePart(r.URL.Query().Get("q")), limit), nil
}

func (a api) history(r *http.Request) (engine.History, error) {
	name, err := hostName(r.PathValue("name"))
	if err != nil {
		return engine.History{}, err
	}
	at, err := ParseTime(r.URL.Query().Get("at"), a.engine.Steering.Now())
	if err != nil {
		return engine.History{}, err
	}
	return a.engine.History(r.Context(), name, at), nil
}

// Search asks for the names that contain some text.
func (c Client) Search(ctx context.Context, text string, limit int) (engine.Found, error) {
	return get[engine.Found](ctx, c, "/api/names?"+url.Values{"q": {text}, "limit": {strconv.Itoa(limit)}}.Encode())
}

// History asks how a name has been answered, or how it was at one time.
func (c Client) History(ctx context.Context, name string, at time.Time) (engine.History, error) {
	name, err := hostName(name)
	if err != nil {
		return engine.History{}, err
	}
	query := url.Values{}
	if !at.IsZero() {
		query.Set("at", at.Format(time.RFC3339Nano))
	}
	return get[engine.History](ctx, c, "/api/names/"+url.PathEscape(name)+"/history?"+query.Encode())
}

// FindEvictions asks for the evictions that match some filters.
func (c Client) FindEvictions(ctx context.Context, filters url.Values) (Evictions, error) {
	return get[Evictions](ctx, c, "/api/evictions?"+filters.Encode())
}

// ExportEvictions writes them as CSV.
func (c Client) ExportEvictions(ctx context.Context, filters url.Values, w io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	response, err := c.do(ctx, http.MethodGet, "/api/evictions.csv?"+filters.Encode(), nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(w, response.Body)
	return err
}
