// Package worker finds the addresses of a name, measures them, and proves the
// best. It writes what it learns into the table, a step at a time.
package worker

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/proof"
	"github.com/activedns/activedns/table"
)

// Policy is what the operator allows.
type Policy interface {
	// Admits reports whether an address may be probed and served.
	Admits(netip.Addr) bool
	// Internal reports whether a name with that address must stay within our network.
	Internal(netip.Addr) bool
	VerifyFor(name string) table.Verify
	Excepts(name string) bool
}

// ErrLocal is the error of a Lookup for a name that local data or another server
// block answers. It comes with that answer, if there is one.
var ErrLocal = errors.New("local data or another server block serves it")

// Lookup resolves a name that has no final dot.
type Lookup func(ctx context.Context, name string, qtype uint16) (*dns.Msg, error)

// Config sets up a Worker. Every field is needed, but for those that may be nil.
type Config struct {
	Table  *table.Table
	Policy Policy
	Prober *probe.Prober
	Now    func() time.Time

	// Lookup returns the owner's answer: what normal resolution gives, asked with DO.
	Lookup Lookup
	// Bootstrap finds the address of a resolver that is known by name. Local data counts.
	Bootstrap Lookup

	DNS       dnsclient.Exchanger
	Resolvers []Resolver
	Rate      float64 // queries a second to each operator of resolvers
	// OnLate hears of a record that a slow resolver or Discovery has added to, and
	// that needs a Recheck.
	OnLate func(table.Key)
	// Commons, which may be nil, is shared with other sites, to which this one is known as Site.
	Commons Commons
	Site    string
	// Discovery, which may be nil, adds a source beside the resolvers.
	Discovery *Discovery

	// Barred, which may be nil, reports whether the operator has evicted an address from a name.
	Barred func(name string, addr netip.Addr) bool

	// Shuns, which may be nil, reports whether the operator would not have clients sent
	// to a candidate. Cost, which may be nil too, ranks candidates in place of their scores.
	Shuns func(c *table.Candidate, owner table.Answer) bool
	Cost  func(*table.Candidate) time.Duration
	// MayName reports whether a name's own servers may be asked on behalf of an address's
	// network, for a second witness. If it is nil, they never are.
	MayName func(netip.Addr) bool

	// MayAsk reports whether the public resolvers, and name servers, may be asked now.
	MayAsk func() bool

	ProofLife time.Duration
	Settings  uint32 // as in table.Record
}

// Worker measures records. Its methods may run for many keys at once, but only
// one at a time for each.
type Worker struct {
	cfg Config
	*nameServers
	sources []*source
	scout   *scout // nil with no Discovery
	words   *otter.Cache[wordKey, time.Time]
}

// New returns a Worker.
func New(cfg Config) *Worker {
	w := &Worker{cfg: cfg, words: otter.Must(&otter.Options[wordKey, time.Time]{MaximumSize: maxWalks})}
	w.nameServers = &nameServers{&w.cfg, newServerPaces()}
	paces := map[string]*pace{}
	for _, resolver := range cfg.Resolvers {
		operator := resolver.operator()
		if paces[operator] == nil {
			paces[operator] = newOperatorPace(operator, &cfg)
		}
		w.sources = append(w.sources, newSource(resolver, paces[operator], &w.cfg))
	}
	if cfg.Discovery != nil {
		w.scout = newScout(w.nameServers)
	}
	return w
}

// Run sends the queries that slow resolvers could not take at once, and those of
// Discovery, until ctx ends.
func (w *Worker) Run(ctx context.Context) {
	var running sync.WaitGroup
	for _, s := range w.sources {
		running.Go(func() { s.drain(ctx) })
	}
	if w.scout != nil {
		running.Go(func() { w.scout.run(ctx) })
	}
	running.Wait()
}

// Measure does all of the work for a record: it asks the resolvers, scores every
// candidate and renews the proofs. After an error, trying again may help.
func (w *Worker) Measure(ctx context.Context, key table.Key) error {
	return (&job{Worker: w, key: key, whole: true}).run(ctx)
}

// Recheck scores what has no score and renews the proofs. It asks the resolvers
// only if their answers are missing, or from before the site moved.
func (w *Worker) Recheck(ctx context.Context, key table.Key) error {
	return (&job{Worker: w, key: key}).run(ctx)
}

// job is one Measure or Recheck.
type job struct {
	*Worker
	key   table.Key
	whole bool

	first, record *table.Record // as of its first update, and of its last
	trials        trials
	scored        map[netip.Addr]bool
	lastChecked   time.Time // by the job before
	ech           string    // the configuration in the name's HTTPS record
	newReference  bool      // the proofs so far were made against another reply
	asked         bool      // the resolvers were
	unheard       bool      // the name's own servers were silent
}

var errRemoved = errors.New("the record has left the table")

func (j *job) run(ctx context.Context) error {
	strained := j.cfg.Prober.Strain()
	err := j.takeSteps(ctx)
	if (probe.TimedOut(err) || errors.Is(err, proof.ErrUnheard)) && strained() {
		return fmt.Errorf("%w (%w)", err, proof.ErrStrained)
	}
	return err
}

func (j *job) takeSteps(ctx context.Context) error {
	j.scored = map[netip.Addr]bool{}
	steps := []func(context.Context) (goOn bool, err error){
		j.screen, j.findReference, j.ask, j.score, j.prove, j.vouch, j.discover, j.share,
	}
	for _, step := range steps {
		goOn, err := step(ctx)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, errRemoved):
			return nil
		case err != nil:
			return err
		case !goOn:
			return j.finish()
		}
	}
	if j.needsAsking() {
		return errNoResolver
	}
	return j.finish()
}

func (j *job) finish() error {
	if j.whole {
		_ = j.update(func(r *table.Record) { r.Measured, r.Settings = j.cfg.Now(), j.cfg.Settings }) // if there is one
	}
	if j.unheard {
		return proof.ErrUnheard
	}
	return nil
}

// update edits the record as it is now, since the monitor and the query path
// change it too.
func (j *job) update(change func(*table.Record)) error {
	record := j.cfg.Table.Update(j.key, func(r *table.Record) bool {
		change(r)
		return true
	})
	if record == nil {
		return errRemoved
	}
	j.record = record
	return nil
}

func (j *job) leaveAlone(status table.Status, detail string) error {
	return j.update(func(r *table.Record) {
		r.Asked = time.Time{}
		if !j.echMeanwhile(r) {
			r.Status, r.Detail = status, detail
		}
	})
}

// echMeanwhile reports whether a client has been given an ECH key since the job
// began. That status must last, since the next job's own lookup may fail.
func (j *job) echMeanwhile(r *table.Record) bool {
	return r.Status == table.ECH && j.first.Status != table.ECH
}

// screen takes in the owner's answer, and stops at names that must not be steered.
func (j *job) screen(ctx context.Context) (bool, error) {
	owner, err := j.owner(ctx, j.key)
	if err != nil || len(owner.Addrs) == 0 {
		_ = j.update(func(r *table.Record) { r.Checked = j.cfg.Now() }) // if there is one
		return false, err
	}
	j.record = j.cfg.Table.Upsert(j.key, func(r *table.Record) bool {
		r.Observe(owner, j.cfg.Now())
		r.Expire(j.cfg.Now())
		j.lastChecked, r.Checked = r.Checked, j.cfg.Now()
		if verify := j.cfg.Policy.VerifyFor(r.Name); verify != r.Verify {
			r.Verify, r.Status, r.Detail, r.Reference = verify, table.Pending, "", table.Reference{}
			for i := range r.Candidates {
				r.Candidates[i].Proof = table.Proof{}
			}
		}
		return true
	})

	j.first = j.record
	if owner.LeadsThrough(j.cfg.Policy.Excepts) {
		return false, j.leaveAlone(table.ExceptedAlias, "")
	}
	other, err := j.otherFamily(ctx)
	if err != nil {
		return false, err
	}
	all := slices.Concat(owner.Addrs, other.Addrs)
	if i := slices.IndexFunc(all, j.cfg.Policy.Internal); i >= 0 {
		return false, j.leaveAlone(table.Internal, all[i].String())
	}
	return j.screenECH(ctx)
}

// screenECH stops at a name whose ECH key no handshake of ours could try.
func (j *job) screenECH(ctx context.Context) (bool, error) {
	switch reply, err := j.lookup(ctx, j.key.Name, dns.TypeHTTPS); {
	case err == nil:
		j.ech = table.ReadECH(reply)
	case j.record.Status == table.ECH:
		return false, j.leaveAlone(table.ECH, "the record cannot be looked up")
	default:
		j.ech = j.record.Reference.ECH
	}
	switch {
	case j.ech == table.UnknownECH:
		return false, j.leaveAlone(table.ECH, "it has several, or is for another host or port")
	case j.ech != "" && j.record.Verify != table.VerifyTLS:
		return false, j.leaveAlone(table.ECH, "verify "+j.record.Verify.String()+" does not try it")
	}
	return true, nil
}

// otherFamily looks for signs that the name is internal in the other family.
func (j *job) otherFamily(ctx context.Context) (table.Answer, error) {
	key := table.Key{Name: j.key.Name, Family: table.IPv6 - j.key.Family}
	reply, err := j.cfg.Lookup(ctx, key.Name, key.Family.Type())
	switch {
	case err == nil:
		return table.ReadAnswer(reply, key), nil
	case errors.Is(err, ErrLocal) && reply != nil && (len(reply.Answer) > 0 || reply.Rcode == dns.RcodeNameError):
		return table.Answer{}, err
	}
	// Some name servers fail on types that they have no records of, and some
	// operators blank out one family for all names.
	return table.Answer{}, nil
}

func (w *Worker) owner(ctx context.Context, key table.Key) (table.Answer, error) {
	reply, err := w.lookup(ctx, key.Name, key.Family.Type())
	if err != nil {
		return table.Answer{}, err
	}
	return table.ReadAnswer(reply, key), nil
}

func (w *Worker) lookup(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	reply, err := w.cfg.Lookup(ctx, name, qtype)
	if err == nil && !dnsclient.Conclusive(reply) {
		err = fmt.Errorf("its lookup ended in %s", dnsclient.Rcode(reply))
	}
	return reply, err
}

// eligible reports whether a candidate is worth a probe. It may still lack a second witness.
func (j *job) eligible(c *table.Candidate) bool {
	r := j.record
	if j.cfg.Barred != nil && j.cfg.Barred(j.key.Name, c.Addr) || j.cfg.Shuns != nil && !r.Owner.Has(c.Addr) && j.cfg.Shuns(c, r.Owner) {
		return false
	}
	return j.cfg.Policy.Admits(c.Addr) && r.Bar(c, r.Owner) == r.Unvouched(c, r.Owner)
}

// servable reports whether a candidate is worth a proof.
func (j *job) servable(c *table.Candidate) bool {
	return j.eligible(c) && j.record.Unvouched(c, j.record.Owner) == ""
}

func (w *Worker) cost(c *table.Candidate) time.Duration {
	if w.cfg.Cost != nil {
		return w.cfg.Cost(c)
	}
	return c.Score.Cost()
}
