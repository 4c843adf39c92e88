package worker

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/table"
)

// maxOfSites bounds the addresses of a name that only other sites' owners have given.
// Each site measures them, so without it probes would grow as the square of the sites.
const maxOfSites = 8

// Commons is what a site shares with others. Their finds for a key are a record with
// no scores or proofs: its Detail names the resolvers that were Asked, and it was
// Checked when it last had news.
type Commons interface {
	// Pace returns the same queue to every site that gives the same name and rate.
	Pace(name string, perSecond float64) *clock.Queue
	// Found is never nil.
	Found(context.Context, table.Key) *table.Record
	// Edit lets one site at a time change the finds. Sites that have them already hear of news.
	Edit(ctx context.Context, key table.Key, life time.Duration, edit func(*table.Record) (news bool))
}

// findLife is half a cycle, so that each cycle has answers of its own.
func (w *Worker) findLife() time.Duration { return w.cfg.ProofLife / 4 }

// Lacks reports whether other sites have found an address that a Recheck would measure.
func (w *Worker) Lacks(ctx context.Context, key table.Key) bool {
	own := w.cfg.Table.Get(key)
	return own != nil && own.Status == table.Ready && w.borrow(own, w.cfg.Commons.Found(ctx, key))
}

// askOnce leaves out the resolvers that another site has asked of late.
func (j *job) askOnce(ctx context.Context) (err error) {
	j.cfg.Commons.Edit(ctx, j.key, j.findLife(), func(found *table.Record) bool {
		known, sources := len(found.Candidates) > 0, j.sources
		if j.stillHold(found) {
			sources = slices.DeleteFunc(slices.Clone(sources), func(s *source) bool { return slices.Contains(strings.Fields(found.Detail), s.name) })
			err = j.update(func(r *table.Record) { r.Asked = found.Asked })
		} else {
			j.forget(found)
		}
		err = cmp.Or(err, j.update(func(r *table.Record) { j.borrow(r, found) }))
		if err != nil {
			return false
		}
		began := j.cfg.Now()
		answered, failed := j.askEach(ctx, sources)
		err = failed
		if len(answered) > 0 && found.Detail == "" {
			found.Asked, found.Owner.Signed = began, j.record.Owner.Signed
		}
		found.Detail = strings.Join(append(strings.Fields(found.Detail), answered...), " ")
		return j.lend(found) && known
	})
	return err
}

// stillHold is false for answers that this site has had before: it asks again for a reason.
func (j *job) stillHold(found *table.Record) bool {
	r, now := j.record, j.cfg.Now()
	moved := func(embargo time.Time) bool { return found.Asked.Before(embargo) && !now.Before(embargo) }
	return found.Asked.After(r.Asked) && now.Sub(found.Asked).Abs() < j.findLife() && found.Owner.Signed == r.Owner.Signed &&
		!moved(r.Embargo) && !moved(found.Embargo)
}

// forget keeps only what the resolvers will not give again.
func (j *job) forget(found *table.Record) {
	found.Asked, found.Detail, found.Sets = time.Time{}, "", nil
	found.Candidates = slices.DeleteFunc(found.Candidates, func(c table.Candidate) bool {
		return !slices.ContainsFunc(c.Sources, ofSite) || !j.recent(&c, found)
	})
}

// borrowNews is for a job that asks no resolver.
func (j *job) borrowNews(ctx context.Context) error {
	found := j.cfg.Commons.Found(ctx, j.key)
	if len(found.Candidates) == 0 || found.Checked.Before(j.lastChecked) {
		return nil
	}
	return j.update(func(r *table.Record) { j.borrow(r, found) })
}

// share offers what has come late, or from the name's own servers.
func (j *job) share(ctx context.Context) (bool, error) {
	if j.cfg.Commons == nil || !j.cfg.MayAsk() {
		return true, nil
	}
	if found := j.cfg.Commons.Found(ctx, j.key); len(found.Candidates) > 0 && j.lend(found) {
		j.cfg.Commons.Edit(ctx, j.key, j.findLife(), j.lend)
	}
	return true, nil
}

func (w *Worker) recent(c *table.Candidate, in *table.Record) bool {
	return w.cfg.Now().Sub(c.Seen).Abs() < w.findLife() && !c.Seen.Before(in.Embargo)
}

// borrow takes no score and no proof, which hold for one way out.
func (w *Worker) borrow(own, found *table.Record) (news bool) {
	for _, set := range found.Sets {
		if !set.Seen.Before(found.Embargo) {
			news = own.AddSet(set) || news
		}
	}
	for i := range found.Candidates {
		if c := &found.Candidates[i]; w.recent(c, found) && w.recent(c, own) {
			sources := slices.DeleteFunc(slices.Clone(c.Sources), func(source string) bool { return source == table.SiteSource+w.cfg.Site })
			news = merge(own, c, sources) || news
		}
	}
	return news
}

// lend gives our owner's addresses under the site's name, since they are not the others' owner's.
func (j *job) lend(found *table.Record) (news bool) {
	own := j.record
	found.Owner.Target = own.Owner.Target // or the finds would lose the targets that they came under
	if own.Embargo.After(found.Embargo) {
		found.Embargo, news = own.Embargo, true
	}
	for _, set := range own.Sets {
		if len(found.Sets) < table.MaxCandidates && !slices.ContainsFunc(found.Sets, func(s table.SignedSet) bool { return slices.Equal(s.Addrs, set.Addrs) }) {
			found.Sets = append(found.Sets, set)
		}
	}
	for i := range own.Candidates {
		c := &own.Candidates[i]
		sources := slices.DeleteFunc(slices.Clone(c.Sources), func(source string) bool { return !table.Witness(source) && source != table.SubnetSource })
		if own.Owner.Has(c.Addr) && found.Candidate(c.Addr) == nil && countOfSites(found) < maxOfSites {
			sources = append(sources, table.SiteSource+j.cfg.Site)
		}
		if j.recent(c, found) {
			news = merge(found, c, sources) || news
		}
	}
	if news {
		found.Checked = j.cfg.Now()
	}
	return news
}

func ofSite(source string) bool { return strings.HasPrefix(source, table.SiteSource) }

func countOfSites(found *table.Record) (n int) {
	for _, c := range found.Candidates {
		if len(c.Sources) == 1 && ofSite(c.Sources[0]) {
			n++
		}
	}
	return n
}

func merge(into *table.Record, c *table.Candidate, sources []string) (news bool) {
	seen := c.Seen
	if known := into.Candidate(c.Addr); known != nil && known.Seen.After(seen) {
		seen = known.Seen
	}
	for _, source := range sources {
		news = into.Add(source, table.Answer{Addrs: []netip.Addr{c.Addr}, Target: c.Target, Via: c.Via}, seen) || news
	}
	return news
}
