package replicaworld

import "github.com/activedns/activedns/internal/simnet/mapping"

// CDN is one provider.
type CDN struct {
	Name string
	// Role is what a user could find out from outside, as the paper's authors
	// did: a voter's scopes are broad, and a loose one's are narrow although its
	// replicas are often far away.
	Role string

	addrs int // in an answer, from each block
	spec  mapping.Spec
}

// CDNs returns the providers of every world. They follow the seven that "Fury
// Route" describes in its sections 2.4, 4.2 and 5.4. The paper gives no rates of
// error, so those are guesses.
func CDNs() []CDN {
	return []CDN{
		{"dense.example", "candidate", 5, mapping.Spec{Sites: 55, Blocks: 4, Picks: 1, Broadest: 24, Narrowest: 24, Spill: 0.25, Lost: 0.03}},
		{"metro.example", "candidate", 4, mapping.Spec{Sites: 35, Blocks: 4, Picks: 2, Broadest: 24, Narrowest: 24, Spill: 0.25, Lost: 0.03}},
		{"sparse.example", "candidate", 1, mapping.Spec{Sites: 25, Blocks: 1, Picks: 1, Broadest: 12, Narrowest: 21, Spill: 0.1, Lost: 0.05}},
		{"sloppy.example", "loose", 1, mapping.Spec{Sites: 40, Blocks: 2, Picks: 2, Broadest: 24, Narrowest: 24, Spill: 0.8, Lost: 0.1}},
		{"regions.example", "voter", 1, mapping.Spec{Sites: 8, Blocks: 1, Picks: 1, Broadest: 12, Narrowest: 16, Lost: 0.02}},
		{"patchy.example", "voter", 2, mapping.Spec{Sites: 10, Blocks: 1, Picks: 1, Broadest: 12, Narrowest: 18, Spill: 0.1, Lost: 0.05, Unmapped: 0.2}},
		{"adverts.example", "voter", 4, mapping.Spec{Sites: 5, Blocks: 2, Picks: 1, Broadest: 12, Narrowest: 16, Lost: 0.02}},
	}
}
