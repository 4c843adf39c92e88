package table

import (
	"net/http"
	"slices"
	"strings"
)

// minResolvers that agree on a foreign address are a second witness.
const minResolvers = 2

// Bar says why no proof could let c be served beside that answer of the owner.
// It returns "" if one could.
func (r *Record) Bar(c *Candidate, owner Answer) string {
	switch {
	case owner.Has(c.Addr):
		return ""
	case owner.Signed && !r.inSet(c.Addr, owner):
		return "it is not part of the owner's signed set, nor of another that validates"
	case c.Seen.Before(r.Embargo):
		return "no source has returned it since the owner's answer changed"
	case owner.ChainSigned && r.UnderOtherTarget(c, owner):
		return "it came under another CNAME target, and the owner's chain is signed"
	}
	return r.Unvouched(c, owner)
}

// Unvouched is the part of Bar that the word of the name's own servers could lift.
// It concerns sites whose reply an impostor could give as well.
func (r *Record) Unvouched(c *Candidate, owner Answer) string {
	const lone = "fewer than two resolvers returned it, and the name's own servers have not"
	switch status := r.Reference.Status; {
	case owner.Has(c.Addr) || owner.Signed: // a signature is the owner's word
	case r.Reference.Basis == ByWord && !r.Unfiltered(owner):
		return "the site has only HTTP, and its own servers have not confirmed the answer that we were given"
	case r.Reference.Basis == ByWord && (!c.hasWord() || c.Target != owner.Target):
		return "the site has only HTTP, and its own servers have not given this address"
	case c.hasWord() || c.resolvers() >= minResolvers:
	case r.Verify == VerifyHTTP:
		return lone
	case slices.Contains(c.Sources, OwnerSource): // in an earlier answer
	case r.Reference.Basis == ByKey:
		return "the site has no valid certificate, " + lone
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return "the site turns our probes away, " + lone
	}
	return ""
}

// Unfiltered reports whether the name's own servers are known to give an address
// of the answer. Otherwise that may be a filter's, which must not be undone.
func (r *Record) Unfiltered(owner Answer) bool {
	return slices.ContainsFunc(r.Candidates, func(c Candidate) bool { return owner.Has(c.Addr) && c.hasWord() })
}

// UnderOtherTarget reports whether serving c at the end of the owner's chain
// would let caches keep it under a target that it does not belong to.
func (r *Record) UnderOtherTarget(c *Candidate, owner Answer) bool {
	return owner.Target != r.Name && c.Target != owner.Target && !owner.Has(c.Addr)
}

func (c *Candidate) hasWord() bool { return slices.Contains(c.Sources, SubnetSource) }

func (c *Candidate) resolvers() int {
	n := 0
	for _, source := range c.Sources {
		if Witness(source) {
			n++
		}
	}
	return n
}

// Witness reports whether a source is a public resolver. Our own sites may all be behind one filter.
func Witness(source string) bool {
	return source != OwnerSource && source != SubnetSource && source != followerSource && !strings.HasPrefix(source, SiteSource)
}
