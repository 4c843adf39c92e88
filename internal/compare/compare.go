// Package compare asks two resolvers the same questions, and sorts their differences by cause.
package compare

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/activedns/activedns/internal/dnsclient"
)

const (
	// maxInFlight keeps the rate up while some names take seconds, within the usual limit of open files.
	maxInFlight = 256
	// opening is how many questions are asked before the rest, to find a wrong address soon.
	opening = 10
)

// Question is one that both are asked.
type Question struct {
	Name    string
	Type    uint16
	Queries uint64 // how often the log has it
}

// Config is one comparison.
type Config struct {
	Old, New dnsclient.Server
	Network  dnsclient.Exchanger
	Rate     float64       // questions a second to each
	Wait     time.Duration // for each reply
	// Steers, if it is set, says whether the new one steers a name.
	Steers   func(context.Context, Question) bool
	Progress func(stage string, done, total int)
}

// Result is the differences by cause, those that matter first.
type Result struct {
	Questions int     `json:"questions"` // those that were asked
	Same      int     `json:"same"`
	Matter    int     `json:"matter"`
	Groups    []Group `json:"differences"`
}

// Group is the differences of one cause, in the order of the questions.
type Group struct {
	Cause   Cause        `json:"cause"`
	Matters bool         `json:"matters"`
	Meaning string       `json:"meaning"`
	Count   int          `json:"count"`
	Names   []Difference `json:"names"` // none for order and ttl
}

// Difference is one question's two answers.
type Difference struct {
	Name    string `json:"name"`
	Type    string `json:"type"`
	Queries uint64 `json:"queries"`
	Old     Answer `json:"old"`
	New     Answer `json:"new"`
}

type outcome struct {
	Question
	asked    bool
	cause    Cause
	old, new Answer
}

// Run asks once more for each difference that matters, so that one lost packet or one
// expiring record is not reported. If ctx ends, it returns what it has with the error.
func Run(ctx context.Context, c Config, questions []Question) (Result, error) {
	if len(questions) == 0 {
		return Result{}, errors.New("there is no name to ask for")
	}
	var all []*outcome
	for _, q := range questions {
		all = append(all, &outcome{Question: q})
	}
	r := run{Config: c, pace: rate.NewLimiter(rate.Limit(c.Rate), 1)}
	first := min(opening, len(all))
	r.ask(ctx, "asking", all[:first], len(all))
	if err := r.alive(ctx, all[:first]); err != nil {
		return Result{}, err
	}
	r.ask(ctx, "asking", all[first:], len(all))
	again := slices.DeleteFunc(slices.Clone(all), func(o *outcome) bool { return !o.cause.Matters() })
	r.done.Store(0)
	r.ask(ctx, "asking again", again, len(again))
	return sum(all), ctx.Err()
}

type run struct {
	Config
	pace *rate.Limiter
	done atomic.Int64
}

func (r *run) ask(ctx context.Context, stage string, outcomes []*outcome, total int) {
	var askers errgroup.Group
	askers.SetLimit(maxInFlight)
	for _, o := range outcomes {
		if r.pace.Wait(ctx) != nil {
			break
		}
		askers.Go(func() error {
			r.judge(ctx, o)
			r.Progress(stage, int(r.done.Add(1)), total)
			return nil
		})
	}
	_ = askers.Wait() // none fails
}

// judge asks the two at once, so that both see the same moment of the internet.
func (r *run) judge(ctx context.Context, o *outcome) {
	fromOld := make(chan Answer)
	go func() { fromOld <- r.answer(ctx, r.Old, o.Question) }()
	after := r.answer(ctx, r.New, o.Question)
	before := <-fromOld
	switch cause := causeOf(o.Type, before, after); {
	case ctx.Err() != nil:
	case o.asked && !cause.Matters():
		o.cause = Transient
	case cause == Rotation && r.Steers != nil && r.Steers(ctx, o.Question):
		*o = outcome{o.Question, true, Steered, before, after}
	default:
		*o = outcome{o.Question, true, cause, before, after}
	}
}

// answer sets AD and not DO, as a stub does that wants to know (RFC 6840 section 5.7).
func (r *run) answer(ctx context.Context, server dnsclient.Server, q Question) Answer {
	ctx, cancel := context.WithTimeout(ctx, r.Wait)
	defer cancel()
	query := dnsclient.NewQuery(q.Name, q.Type)
	query.AuthenticatedData = true
	reply, _ := dnsclient.RetryTruncated(server, func(to dnsclient.Server) (*dns.Msg, error) { // with no reply, the error adds nothing
		return r.Network.Exchange(ctx, to, query)
	}, nil)
	return answerOf(reply, q.Type)
}

// alive keeps two resolvers that serve us nothing from passing for equal. A name that
// is blocked proves nothing, so the root is tried too.
func (r *run) alive(ctx context.Context, opened []*outcome) error {
	serves := func(a Answer) bool { return a.Rcode != "" && a.Rcode != dns.RcodeToString[dns.RcodeRefused] }
	for server, of := range map[dnsclient.Server]func(*outcome) Answer{
		r.Old: func(o *outcome) Answer { return o.old }, r.New: func(o *outcome) Answer { return o.new },
	} {
		if slices.ContainsFunc(opened, func(o *outcome) bool { return serves(of(o)) }) {
			continue
		}
		switch root := r.answer(ctx, server, Question{Name: ".", Type: dns.TypeNS}); {
		case ctx.Err() != nil:
			return ctx.Err()
		case root.Rcode == "":
			return fmt.Errorf("%s does not reply", server)
		case !serves(root):
			return fmt.Errorf("%s refuses this host; ask from an address that it admits", server)
		}
	}
	return nil
}

func sum(all []*outcome) Result {
	result := Result{Groups: slices.Clone(causes)}
	for _, o := range all {
		if !o.asked {
			continue
		}
		result.Questions++
		if o.cause == "" {
			result.Same++
			continue
		}
		g := &result.Groups[slices.IndexFunc(causes, func(g Group) bool { return g.Cause == o.cause })]
		g.Count++
		if g.Matters {
			result.Matter++
		}
		if o.cause != Order && o.cause != TTL {
			g.Names = append(g.Names, Difference{o.Name, dns.Type(o.Type).String(), o.Queries, o.old, o.new})
		}
	}
	result.Groups = slices.DeleteFunc(result.Groups, func(g Group) bool { return g.Count == 0 })
	return result
}
