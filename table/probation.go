package table

import "time"

const (
	// An address that has gone bad in use must stay good for firstHold before it
	// returns. That doubles each time, up to mostStrikes times.
	firstHold   = time.Minute
	mostStrikes = 7
	// strikeLife is how long that is held against it.
	strikeLife = 24 * time.Hour
)

// Probation keeps an address that comes and goes out of the answers.
type Probation struct {
	Strikes uint8     // how often it has become slow, lossy, failing or unreachable while it was served
	Struck  time.Time // the last of those times
	Good    time.Time // since when it has passed every test; zero if it failed the last
}

// Strike notes that the address has gone bad.
func (p *Probation) Strike(now time.Time) {
	if !p.Recent(now) {
		p.Strikes = 0
	}
	*p = Probation{Strikes: min(p.Strikes+1, mostStrikes), Struck: now}
}

// Recent reports whether a strike still counts.
func (p Probation) Recent(now time.Time) bool {
	return p.Strikes > 0 && now.Sub(p.Struck).Abs() < strikeLife
}

// Hold is how long the address must stay good.
func (p Probation) Hold() time.Duration {
	return firstHold << (min(max(p.Strikes, 1), mostStrikes) - 1)
}

// Served reports whether nothing is held against the address any more.
func (p Probation) Served(now time.Time) bool {
	return !p.Recent(now) || !p.Good.IsZero() && now.Sub(p.Good) >= p.Hold()
}

// OnProbation reports whether c must stay good for a time before it is proved again.
// One that has only once been unreachable need not.
func (c *Candidate) OnProbation(now time.Time) bool {
	return c.Proof.State != Proven && !c.Probation.Served(now) && (c.Proof.State != Down || c.Probation.Strikes > 1)
}
