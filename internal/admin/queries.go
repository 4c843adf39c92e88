package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/querylog"
)

const (
	maxQueries = 100_000
	searchTime = 20 * time.Second
)

// searching keeps a page that is left open from taking more than one core.
var searching = make(chan struct{}, 1)

// Logged is the reply of GET /api/queries.
type Logged struct {
	Queries []querylog.Line `json:"queries"` // the oldest first
	// More says that the search stopped at its limit of lines or of time.
	More bool `json:"more"`
	// Next is the parameter after, for the lines that are written from now on.
	Next string `json:"next"`
}

func (a api) queries(r *http.Request) (Logged, error) {
	query, sources := r.URL.Query(), a.QueryLogs()
	if len(sources) == 0 {
		return Logged{}, errors.New(`no query is logged to a file; write "querylog FILE" in the Corefile`)
	}
	f, err := a.queryFilter(query)
	limit, badLimit := wholeNumber(query, "limit", defaultLimit)
	if err := cmp.Or(err, badLimit); err != nil {
		return Logged{}, err
	}
	limit = min(cmp.Or(limit, maxQueries), maxQueries)
	after, next := map[string]querylog.Place{}, map[string]querylog.Place{}
	if query.Has("after") && json.Unmarshal([]byte(query.Get("after")), &after) != nil {
		return Logged{}, errors.New("after takes the next of an earlier reply")
	}
	ctx, cancel := context.WithTimeout(r.Context(), searchTime)
	defer cancel()
	select {
	case searching <- struct{}{}:
		defer func() { <-searching }()
	case <-ctx.Done():
		return Logged{}, errors.New("another search is under way")
	}
	logged := Logged{Queries: []querylog.Line{}}
	for _, source := range sources {
		var found querylog.Found
		if query.Has("after") {
			found, err = source.Follow(ctx, f, limit, after[source.Path])
		} else {
			found, err = source.Search(ctx, f, limit)
		}
		if err != nil {
			return Logged{}, err
		}
		logged.Queries, logged.More, next[source.Path] = append(logged.Queries, found.Lines...), logged.More || found.More, found.Next
	}
	slices.SortStableFunc(logged.Queries, func(x, y querylog.Line) int { return x.Time.Compare(y.Time) })
	if extra := len(logged.Queries) - limit; extra > 0 && !query.Has("after") {
		logged.Queries, logged.More = logged.Queries[extra:], true
	}
	text, err := json.Marshal(next)
	logged.Next = string(text)
	return logged, err
}

func (a api) queryFilter(query url.Values) (f querylog.Filter, err error) {
	f.Name, f.Exact, f.Result = namePart(query.Get("name")), query.Has("exact"), pipeline.Reason(query.Get("result"))
	if f.Result != "" && !slices.Contains(pipeline.Reasons(), f.Result) {
		return f, fmt.Errorf("%.40q is not one of the results %v", f.Result, pipeline.Reasons())
	}
	if text := strings.TrimSpace(query.Get("client")); text != "" {
		f.Client, err = parseNetwork(text)
	}
	if err != nil {
		return f, err
	}
	if a.chosen {
		f.Groups = func(group string) bool { return SiteOf(a.Sites(), group) == a.site }
	}
	f.Since, f.Until, err = readSpan(query, a.site.Now())
	return f, err
}

// Queries searches the query log. It needs the token, since the log tells what each client has asked.
func (c Client) Queries(ctx context.Context, filters url.Values) (Logged, error) {
	c, err := c.withToken(ctx)
	if err != nil {
		return Logged{}, err
	}
	return get[Logged](ctx, c, "/api/queries?"+filters.Encode())
}
