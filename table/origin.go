package table

// minResolvers must agree on a foreign address that has no certificate to show.
const minResolvers = 2

// Bar says why no proof could let c be served beside that answer of the owner.
// It returns "" if one could.
func (r *Record) Bar(c *Candidate, owner Answer) string {
	switch {
	case owner.Has(c.Addr):
		return ""
	case owner.Signed:
		return "it is not part of the owner's signed set"
	case c.Seen.Before(r.Embargo):
		return "no source has returned it since the owner's answer changed"
	case owner.ChainSigned && r.UnderOtherTarget(c, owner):
		return "it came under another CNAME target, and the owner's chain is signed"
	case r.Verify == VerifyHTTP && c.resolvers() < minResolvers:
		return "fewer than two resolvers returned it"
	}
	return ""
}

// UnderOtherTarget reports whether serving c at the end of the owner's chain
// would let caches keep it under a target that it does not belong to.
func (r *Record) UnderOtherTarget(c *Candidate, owner Answer) bool {
	return owner.Target != r.Name && c.Target != owner.Target && !owner.Has(c.Addr)
}

func (c *Candidate) resolvers() int {
	n := 0
	for _, source := range c.Sources {
		if source != OwnerSource && source != SubnetSource {
			n++
		}
	}
	return n
}
