package distance

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// maxProviders bounds the queries for each replica that is looked at.
const maxProviders = 16

// A role says what a provider's answers are good for (section 4.2).
type role string

const (
	candidate role = "candidate" // they vote, and are links of chains
	voter     role = "voter"     // they only vote
	loose     role = "loose"     // as candidate, but a link is dear and a last resort
)

const (
	// leastCost is that of a link whose scope is /24 or narrower (section 3.3).
	leastCost = 8
	// A loose provider's links cost more, and its replicas have a fixed vote.
	looseFactor, looseVotes = 3, 1
)

// provider is a CDN, known by one of its host names.
type provider struct {
	name string
	role role

	queries, failures int
	lastFailure       error
	// A provider with too many strikes in a row is left to rest.
	strikes   int
	restUntil time.Time
}

// cost is that of a link whose answer had the given scope, in bits of IPv4.
func (p *provider) cost(scope int) int {
	cost := max(leastCost, 32-scope)
	if p.role == loose {
		return looseFactor * cost
	}
	return cost
}

func parseProviders(texts []string) ([]*provider, error) {
	if len(texts) > maxProviders {
		return nil, fmt.Errorf("there are %d providers, and %d is the most", len(texts), maxProviders)
	}
	var all []*provider
	for _, text := range texts {
		name, said, hasRole := strings.Cut(text, "=")
		p := &provider{role: candidate}
		if hasRole {
			p.role = role(strings.ToLower(strings.TrimSpace(said)))
		}
		var ok bool
		p.name, ok = parseName(strings.TrimSpace(name))
		switch {
		case !ok:
			return nil, fmt.Errorf("the provider %.80q is not a host name", name)
		case p.role != candidate && p.role != voter && p.role != loose:
			return nil, fmt.Errorf("the provider %s has the role %.80q: want candidate, voter or loose", p.name, said)
		case slices.ContainsFunc(all, func(other *provider) bool { return other.name == p.name }):
			return nil, fmt.Errorf("the provider %s is given twice", p.name)
		}
		all = append(all, p)
	}
	if !slices.ContainsFunc(all, func(p *provider) bool { return p.role != voter }) {
		return nil, errors.New("a chain needs a provider that is not a voter")
	}
	return all, nil
}
