package admin

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/service"
)

// healthLife keeps checks from sending the root more than a query in that time.
const healthLife = 2 * time.Second

// Health is the reply of GET /api/health. Its status is 503 unless the server is healthy.
type Health struct {
	Healthy bool   `json:"healthy"`
	Reason  string `json:"error,omitempty"`
}

// DrainRequest is the body of POST /api/drain, and its reply.
type DrainRequest struct {
	Draining bool `json:"draining"`
}

// Upgraded is the reply of POST /api/upgrade.
type Upgraded struct {
	PID int `json:"pid"`
}

// lastCheck is whether a site could resolve.
type lastCheck struct {
	mu  sync.Mutex // held through a check
	at  time.Time
	err error
}

func (s *Site) check() error {
	c := &s.lastCheck
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.at) >= healthLife {
		c.err = s.Steering.Check()
		c.at = time.Now()
	}
	return c.err
}

// health passes while any of the sites can resolve. If one dead uplink withdrew every
// server that has it, the clients of the other uplinks would have none.
func (a api) health(w http.ResponseWriter, _ *http.Request) {
	errs := make([]error, len(a.sites))
	var checking sync.WaitGroup
	for i, site := range a.sites {
		if !service.Draining.Load() {
			checking.Go(func() { errs[i] = site.check() })
		}
	}
	checking.Wait()
	switch {
	case service.Draining.Load():
		send(w, http.StatusServiceUnavailable, Health{Reason: "the server is draining"})
	case !slices.Contains(errs, nil):
		send(w, http.StatusServiceUnavailable, Health{Reason: "the server cannot resolve: " + errs[0].Error()})
	default:
		send(w, http.StatusOK, Health{Healthy: true})
	}
}

func (a api) drain(r *http.Request) (DrainRequest, error) {
	request, err := receive[DrainRequest](r)
	if err == nil && service.Draining.Swap(request.Draining) != request.Draining {
		a.site.Log.Infof("Draining: %v", request.Draining)
	}
	return request, err
}

func (api) upgrade(*http.Request) (Upgraded, error) {
	outcomes := make(chan service.Outcome, 1)
	select {
	case service.Upgrades <- outcomes:
		outcome := <-outcomes
		return Upgraded{outcome.PID}, outcome.Err
	case <-time.After(readTimeout):
		return Upgraded{}, errors.New("the server is busy with a reload or an upgrade, or is a CoreDNS that cannot hand over")
	}
}

// Health fails unless the server is healthy.
func (c Client) Health(ctx context.Context) (Health, error) {
	return get[Health](ctx, c, "/api/health")
}

// Drain begins or ends a drain.
func (c Client) Drain(ctx context.Context, draining bool) (DrainRequest, error) {
	return change[DrainRequest](ctx, c, "/api/drain", DrainRequest{draining})
}

// Upgrade returns once a new process is serving.
func (c Client) Upgrade(ctx context.Context) (Upgraded, error) {
	c, err := c.withToken(ctx)
	if err != nil {
		return Upgraded{}, err
	}
	return call[Upgraded](ctx, c, http.MethodPost, "/api/upgrade", nil)
}
