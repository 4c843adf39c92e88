// Package policy is the directive that blocks, redirects and answers names by lists,
// response policy zones and local records.
package policy

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/miekg/dns"
	"golang.org/x/time/rate"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/policy"
	"github.com/activedns/activedns/internal/policy/rules"
	"github.com/activedns/activedns/plugin/internal/chain"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/plugin/internal/options"
)

const directive = "policy"

var log = clog.NewWithPlugin(directive)

func init() { plugin.Register(directive, setup) }

// setup only parses. The feeds are opened when the server starts.
func setup(c *caddy.Controller) error {
	stage := &policy.Stage{Changes: &changes, Delegation: delegation, Trial: logTrial}
	stage.Groups, _ = edge.Groups(c)
	for c.Next() {
		at, args := c.Dispenser, c.RemainingArgs()
		if len(args) != 1 {
			return at.Errf(`write it as "%s NAME { ... }"`, directive)
		}
		if err := options.Label(args[0]); err != nil {
			return at.Errf("%s: %v", directive, err)
		}
		s := settings{refresh: defaultRefresh}
		if _, err := options.ParseBlock(c, directive, &s, optionTable); err != nil {
			return err
		}
		if err := cmp.Or(edge.KnownGroups(c, s.groups), s.check(args[0], stage)); err != nil {
			return at.Errf("%s %s: %v", directive, args[0], err)
		}
		p := s.policy(args[0])
		for _, source := range s.feeds {
			follow(c, p, source, func(err error) error {
				return fmt.Errorf("%s:%d: %s %s: %w", at.File(), at.Line(), directive, p.Name, err)
			})
		}
		countHits(c, p)
		stage.Policies = append(stage.Policies, p)
	}
	if stage.HasZones() {
		classes := edge.Classes(c)
		classes.Networks = append(classes.Networks, stage.ClientNetwork)
	}
	c.OnStartup(func() error { awaitFeeds(stage); return nil })
	host.Policies.Use(c, func(other *policy.Stage) bool { return other == stage }, func() (*policy.Stage, error) { return stage, nil }, func(*policy.Stage) {})
	dnsserver.GetConfig(c).AddPlugin(func(next plugin.Handler) plugin.Handler {
		stage.Next = chain.Next(next)
		return chain.Handler{Directive: directive, Stage: stage}
	})
	return nil
}

func (s *settings) check(name string, stage *policy.Stage) error {
	if slices.ContainsFunc(stage.Policies, func(p *policy.Policy) bool { return p.Name == name }) {
		return errors.New("the server block has another of this name")
	}
	return s.complete()
}

// policy has the sources that stand in the Corefile itself.
func (s *settings) policy(name string) *policy.Policy {
	p := &policy.Policy{Name: name, Groups: s.groups, Types: s.types, AskedOnly: s.askedOnly, Rule: s.rule, Except: rules.Names(s.except)}
	if s.records != nil {
		p.Sources = append(p.Sources, &policy.Source{Kind: policy.Records, Label: "record", Fixed: s.records.Done()})
	}
	if s.names != nil {
		p.Sources = append(p.Sources, &policy.Source{Kind: policy.List, Label: "name", Fixed: rules.Names(s.names)})
	}
	if s.exact != nil {
		p.Sources = append(p.Sources, &policy.Source{Kind: policy.List, Label: "exact", Fixed: rules.Exact(s.exact)})
	}
	if s.addresses != nil {
		p.Sources = append(p.Sources, &policy.Source{Kind: policy.List, Label: "address", Fixed: rules.Networks(s.addresses)})
	}
	return p
}

func delegation(zone string) (records []dns.RR) {
	for _, r := range host.Recursors() {
		records = append(records, r.Delegation(zone)...)
	}
	return records
}

// trialLog keeps a trial of a broad list from filling the disk. The query log has every hit.
var trialLog = rate.NewLimiter(rate.Every(time.Second), 100)

// logTrial leaves out the client, whom the query log may have to anonymise.
func logTrial(q pipeline.Query, hit *policy.Hit) {
	if trialLog.Allow() {
		log.Infof("On trial, %s matches %s by the %s %s of its %s", hit.Policy.Name, q.Asked, hit.Trigger, hit.Entry, hit.Source.Label)
	}
}
