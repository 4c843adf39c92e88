package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
)

// FastLane says where repeated queries are answered without the plugin chain.
type FastLane struct {
	Listeners []string `json:"listeners"`
	Aside     []string `json:"stands_aside"` // why not elsewhere
}

// Queries counts the queries since the process began.
type Queries struct {
	Steered uint64 `json:"steered"`
	Passed  uint64 `json:"passed"`
}

// FlushRequest is the body of POST /api/flush.
type FlushRequest struct {
	Name    string `json:"name"`
	Subtree bool   `json:"subtree"`
}

// Flushed is its reply.
type Flushed struct {
	Entries int `json:"entries"`
}

type failure struct {
	Error string `json:"error"`
}

var errStopping = errors.New("the server is stopping")

func routes(backend Backend, access *access) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /api/token-file", access.reading(access.place))
	mux.Handle("GET /api/status", access.reading(endpoint(backend, api.status)))
	mux.Handle("GET /api/names/{name}", access.reading(endpoint(backend, api.explain)))
	mux.Handle("GET /api/evictions", access.reading(endpoint(backend, api.evictions)))
	mux.Handle("GET /api/evictions.csv", access.reading(withSites(backend, api.exportEvictions)))
	mux.Handle("GET /api/evictions/summary", access.reading(endpoint(backend, api.evictionSummary)))
	mux.Handle("GET /api/names", access.reading(endpoint(backend, api.search)))
	mux.Handle("GET /api/names/{name}/history", access.reading(endpoint(backend, api.history)))
	mux.Handle("GET /api/gain", access.reading(endpoint(backend, api.gain)))
	mux.Handle("GET /api/resolvers", access.reading(endpoint(backend, api.resolvers)))
	for _, command := range []Command{Pause, Resume, Evict, Restore, Remeasure, Insecure, Secure} {
		mux.Handle("POST /api/"+string(command), access.changing(endpoint(backend, command.serve)))
	}
	mux.Handle("GET /{$}", access.page())
	mux.Handle("GET /assets/{file}", access.assets())
	mux.Handle("POST /api/trace", access.reading(endpoint(backend, api.trace)))
	mux.Handle("POST /api/flush", access.changing(endpoint(backend, api.flush)))
	mux.Handle("GET /api/table", access.reading(unhurried(withSites(backend, api.exportTable))))
	mux.Handle("POST /api/table", access.changing(unhurried(endpoint(backend, api.importTable))))
	mux.Handle("POST /api/ticket", access.reading(endpoint(backend, api.ticket)))
	mux.Handle("GET /api/failures", access.reading(endpoint(backend, api.failures)))
	mux.Handle("GET /api/queries", access.changing(endpoint(backend, api.queries))) // it tells what each client has asked
	mux.Handle("GET /api/busiest", access.reading(endpoint(backend, func(a api, r *http.Request) (Busiest, error) { return a.busiest(r, access.hasToken(r)) })))
	mux.Handle("GET /api/report", access.reading(endpoint(backend, api.report)))
	mux.Handle("GET /api/report.html", access.reading(withSites(backend, api.exportReport)))
	mux.Handle("GET /api/health", withSites(backend, api.health)) // a load balancer has no token
	mux.Handle("POST /api/drain", access.changing(endpoint(backend, api.drain)))
	mux.Handle("POST /api/upgrade", access.changing(unhurried(endpoint(backend, api.upgrade))))
	return access.guard(mux)
}

// endpoint serves the result of a method as JSON. Its errors are the caller's mistakes.
func endpoint[Reply any](backend Backend, method func(api, *http.Request) (Reply, error)) http.HandlerFunc {
	return withSites(backend, func(a api, w http.ResponseWriter, r *http.Request) {
		if reply, err := method(a, r); err != nil {
			fail(w, http.StatusBadRequest, err)
		} else {
			send(w, http.StatusOK, reply)
		}
	})
}

func send[Body any](w http.ResponseWriter, status int, body Body) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has gone
}

// attach has a browser save what follows.
func attach(w http.ResponseWriter, name, mediaType string) {
	w.Header().Set("Content-Type", mediaType+"; charset=utf-8")
	w.Header().Set("Content-Disposition", `attachment; filename="`+name+`"`)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
}

func fail(w http.ResponseWriter, status int, err error) {
	send(w, status, failure{err.Error()})
}

func receive[Body any](r *http.Request) (body Body, err error) {
	decoder := json.NewDecoder(http.MaxBytesReader(nil, r.Body, maxBody))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&body)
	if err != nil {
		err = fmt.Errorf("the body is not the JSON that this takes: %w", err)
	}
	return body, err
}

func (a api) flush(r *http.Request) (flushed Flushed, err error) {
	request, err := receive[FlushRequest](r)
	if err != nil {
		return flushed, err
	}
	name, err := ParseName(request.Name)
	if err != nil {
		return flushed, err
	}
	flushed.Entries, err = a.Flush(name, request.Subtree)
	return flushed, err
}
