package selector

import (
	"cmp"
	"slices"

	"github.com/activedns/activedns/table"
)

// Explain says why a candidate is or is not in the decision that Select makes
// from the same arguments.
func Explain(record *table.Record, owner table.Answer, conditions Conditions, candidate *table.Candidate) Reason {
	c := choice{conditions, record, owner}
	d := Select(record, owner, conditions)
	place, objection := slices.Index(d.Addrs, candidate.Addr), c.objection(candidate)
	switch {
	case place >= 0 && place < d.Rotating:
		return served
	case place >= 0 && owner.Signed:
		return kept
	case place >= 0:
		return fallback
	case objection != "":
		return objection
	case !d.Steered():
		return unneeded
	case owner.Signed && !owner.Has(candidate.Addr):
		return restOfItsSet
	case c.underOtherTarget(candidate) && !d.Flatten:
		return otherTarget
	}
	return slower
}

// objection returns why a candidate may not be served, or "".
func (c *choice) objection(candidate *table.Candidate) Reason {
	return cmp.Or(c.originObjection(candidate), c.proofObjection(candidate))
}

// originObjection looks at what the address is and where it came from.
func (c *choice) originObjection(candidate *table.Candidate) Reason {
	switch {
	case c.Policy.Special(candidate.Addr):
		return specialAddr
	case !c.Policy.Admits(candidate.Addr):
		return denied
	case c.barred(candidate):
		return barred
	}
	return cmp.Or(c.Policy.Shuns(candidate, c.owner), Reason(c.record.Bar(candidate, c.owner)))
}

// proofObjection looks at what probes have shown.
func (c *choice) proofObjection(candidate *table.Candidate) Reason {
	switch proof := candidate.Proof; {
	case proof.State == table.Failed || proof.State == table.Down:
		return cmp.Or(Reason(proof.Detail), failed) // an import may give no detail
	case candidate.Score.Method == table.Unmeasured:
		return unmeasured
	case !candidate.Score.Reached():
		return silent
	case proof.State == table.Unproven && candidate.Score.Stale:
		return cmp.Or(Reason(proof.Detail), unproven)
	case proof.State == table.Unproven:
		return unproven
	case !proof.Holds(c.Now):
		return proofOver
	case c.withheld(candidate):
		return withheld
	case c.NoTCP && candidate.Score.Method == table.TCP:
		return untimed
	case c.losesMore(candidate):
		return lossy
	}
	return ""
}

func (c *choice) underOtherTarget(candidate *table.Candidate) bool {
	return c.record.UnderOtherTarget(candidate, c.owner)
}

func (c *choice) withheld(candidate *table.Candidate) bool {
	return c.Withholds != nil && c.Withholds(c.record.Endpoint(candidate.Addr))
}

func (c *choice) dead(candidate *table.Candidate) bool {
	return candidate.Score.Method == table.Silent || candidate.Proof.State == table.Down || c.withheld(candidate) || c.barred(candidate)
}

func (c *choice) barred(candidate *table.Candidate) bool {
	return c.Barred != nil && c.Barred(c.record.Name, candidate.Addr)
}
