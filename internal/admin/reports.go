package admin

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/activedns/activedns/internal/history"
)

func (a api) gain(*http.Request) (Gain, error) { return a.site.Gain(), nil }

func (a api) resolvers(*http.Request) (Resolvers, error) { return a.site.Resolvers(), nil }

func (a api) search(r *http.Request) (Found, error) {
	limit, err := wholeNumber(r.URL.Query(), "limit", defaultLimit)
	if err != nil {
		return Found{}, err
	}
	return a.site.Search(namePart(r.URL.Query().Get("q")), limit), nil
}

func (a api) history(r *http.Request) (history.Name, error) {
	name, err := hostName(r.PathValue("name"))
	if err != nil {
		return history.Name{}, err
	}
	at, err := ParseTime(r.URL.Query().Get("at"), a.site.Now())
	if err != nil {
		return history.Name{}, err
	}
	return a.site.History.Of(r.Context(), name, at), nil
}

// Search asks for the names that contain some text.
func (c Client) Search(ctx context.Context, text string, limit int) (Found, error) {
	return get[Found](ctx, c, "/api/names?"+url.Values{"q": {text}, "limit": {strconv.Itoa(limit)}}.Encode())
}

// History asks how a name has been answered, or how it was at one time.
func (c Client) History(ctx context.Context, name string, at time.Time) (history.Name, error) {
	name, err := hostName(name)
	if err != nil {
		return history.Name{}, err
	}
	query := url.Values{}
	if !at.IsZero() {
		query.Set("at", at.Format(time.RFC3339Nano))
	}
	return get[history.Name](ctx, c, "/api/names/"+url.PathEscape(name)+"/history?"+query.Encode())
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
