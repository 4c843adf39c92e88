package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"

	"github.com/miekg/dns"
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

// TraceRequest is the body of POST /api/trace.
type TraceRequest struct {
	Name string `json:"name"`
	Type string `json:"type"`
}

// Trace is its reply.
type Trace struct {
	Steps  []Step   `json:"steps"`
	Rcode  string   `json:"rcode"`
	Secure bool     `json:"secure"`
	Answer []string `json:"answer"`
}

// Step is one line of a trace.
type Step struct {
	Elapsed Millis `json:"elapsed_ms"`
	Depth   int    `json:"depth"`
	Text    string `json:"text"`
}

type failure struct {
	Error string `json:"error"`
}

var errStopping = errors.New("the server is stopping")

// api holds what one request works with.
type api struct {
	Backend
	site *Site
}

func routes(backend Backend, access *access) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /api/token-file", access.reading(access.place))
	mux.Handle("GET /api/status", access.reading(endpoint(backend, api.status)))
	mux.Handle("GET /api/names/{name}", access.reading(endpoint(backend, api.explain)))
	mux.Handle("GET /api/evictions", access.reading(endpoint(backend, api.evictions)))
	mux.Handle("GET /api/evictions.csv", access.reading(exportEvictions(backend)))
	mux.Handle("GET /api/evictions/summary", access.reading(endpoint(backend, api.evictionSummary)))
	mux.Handle("GET /api/names", access.reading(endpoint(backend, api.search)))
	mux.Handle("GET /api/names/{name}/history", access.reading(endpoint(backend, api.history)))
	mux.Handle("GET /api/gain", access.reading(endpoint(backend, api.gain)))
	mux.Handle("GET /api/resolvers", access.reading(endpoint(backend, api.resolvers)))
	for _, command := range []Command{Pause, Resume, Evict, Restore, Remeasure} {
		mux.Handle("POST /api/"+string(command), access.changing(endpoint(backend, command.serve)))
	}
	mux.Handle("GET /{$}", access.page())
	mux.Handle("GET /assets/{file}", access.assets())
	mux.Handle("POST /api/trace", access.reading(endpoint(backend, api.trace)))
	mux.Handle("POST /api/flush", access.changing(endpoint(backend, api.flush)))
	mux.Handle("GET /api/table", access.reading(exportTable(backend)))
	mux.Handle("POST /api/table", access.changing(unhurried(endpoint(backend, api.importTable))))
	return access.guard(mux)
}

// endpoint serves the result of a method as JSON. Its errors are the caller's mistakes.
func endpoint[Reply any](backend Backend, method func(api, *http.Request) (Reply, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		e := backend.Site()
		if e == nil {
			fail(w, http.StatusServiceUnavailable, errStopping)
		} else if reply, err := method(api{backend, e}, r); err != nil {
			fail(w, http.StatusBadRequest, err)
		} else {
			send(w, http.StatusOK, reply)
		}
	}
}

func send[Body any](w http.ResponseWriter, status int, body Body) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has gone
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

func (a api) status(*http.Request) (Status, error) {
	status := a.site.Status()
	status.Queries, status.FastLane = a.Queries(), a.FastLane()
	status.Zones, status.Policies = a.Zones(), a.Policies()
	status.Problems = append(status.Problems, a.Problems()...)
	return status, nil
}

func (a api) explain(r *http.Request) (Explanation, error) {
	name, err := ParseName(r.PathValue("name"))
	if err != nil {
		return Explanation{}, err
	}
	text := r.URL.Query().Get("client")
	client, err := netip.ParseAddr(text)
	if text != "" && err != nil {
		return Explanation{}, fmt.Errorf("the client %q is not an IP address", text)
	}
	e := a.site.Explain(r.Context(), name)
	e.Treatment = a.Treatment(r.Context(), name, client.Unmap().WithZone(""))
	if e.Group != "" {
		e.Site = a.site.Config.Storage.Site
	}
	if e.Changed() && len(e.Records) == 0 {
		e.Reason = "the policy " + e.Policy + " answers it"
	}
	return e, nil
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

func (a api) trace(r *http.Request) (Trace, error) {
	request, err := receive[TraceRequest](r)
	if err != nil {
		return Trace{}, err
	}
	name, err := ParseName(request.Name)
	if err != nil {
		return Trace{}, err
	}
	qtype, known := dns.StringToType[strings.ToUpper(request.Type)]
	if request.Type == "" {
		qtype = dns.TypeA
	} else if !known {
		return Trace{}, fmt.Errorf("%q is not a record type such as A, AAAA or MX", request.Type)
	}
	steps, reply, err := a.Trace(r.Context(), name, qtype)
	if err != nil {
		return Trace{}, err
	}
	trace := Trace{Steps: steps, Rcode: dns.RcodeToString[reply.Rcode], Secure: reply.AuthenticatedData, Answer: []string{}}
	for _, rr := range reply.Answer {
		trace.Answer = append(trace.Answer, rr.String())
	}
	return trace, nil
}
