package policy

import (
	"context"
	"path/filepath"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/coredns/caddy"

	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/policy"
	"github.com/activedns/activedns/internal/policy/feed"
	"github.com/activedns/activedns/internal/server/advice"
	"github.com/activedns/activedns/plugin/internal/host"
)

// firstWait is how long a feed that has no copy may hold up the start. Its URL may need
// this very server to be resolved.
const firstWait = 3 * time.Second

// changes is raised for each new version of any feed.
var changes atomic.Uint64

// followed is a feed that is being kept current.
type followed struct {
	*feed.Feed
	dir  string
	stop context.CancelFunc
}

var feeds = host.Shared[followed]{Close: func(f followed) { f.stop() }}

// copies is known once every directive has been set up.
func copies(c *caddy.Controller) string { return filepath.Join(host.StateDir(c), "policy") }

// follow gives a policy one more source. placed adds to an error where it is written.
func follow(c *caddy.Controller, p *policy.Policy, from feed.Source, placed func(error) error) {
	source, env := &policy.Source{Kind: policy.List, Label: from.String()}, environ.Current()
	if from.Zone != "" {
		source.Kind = policy.RPZ
	}
	p.Sources = append(p.Sources, source)

	fits := func(f followed) bool { return f.dir == copies(c) && reflect.DeepEqual(f.Source, from) }
	feeds.Use(c, fits, func() (followed, error) {
		f, err := feed.Open(from, feed.Host{Dir: copies(c), Now: env.Now, Client: feed.NewClient(), Log: log, Changed: func() { changes.Add(1) }})
		if err != nil {
			return followed{}, placed(err)
		}
		ctx, stop := context.WithCancel(context.Background())
		go f.Run(ctx)
		return followed{f, copies(c), stop}, nil
	}, func(f followed) {
		f.Reread()
		source.Feed.Store(f.Feed)
	})

	if from.File != "" {
		advice.Add(c, func() (warnings []string, err error) {
			warning, err := feed.Check(from, copies(c))
			if err != nil {
				return nil, placed(err)
			}
			if warning != nil {
				warnings = append(warnings, placed(warning).Error())
			}
			return warnings, nil
		})
	}
}

// awaitFeeds keeps the first queries from passing a filter that is about to be there.
func awaitFeeds(stage *policy.Stage) {
	ctx, cancel := context.WithTimeout(context.Background(), firstWait)
	defer cancel()
	for _, p := range stage.Policies {
		for _, source := range p.Sources {
			if f := source.Feed.Load(); f != nil {
				select {
				case <-f.Tried():
				case <-ctx.Done():
				}
			}
		}
	}
}
