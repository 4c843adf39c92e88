package simnet

// Kind is the sort of site that a name is.
type Kind uint8

// The kinds. Those from Mismapped to CertOnly are mapped to a far edge, and have
// nearer ones that other resolvers are given. Those from FalsePing on are
// mismapped too, but for the last, and only a mix that names them has any.
const (
	Custom Kind = iota // made by Publish

	Mismapped // on a CDN that takes the campus to be somewhere else
	TwoCDNs   // some resolvers are sent to a second CDN, under another target
	Rotating  // its set changes with every TTL
	NoPing    // its hosts drop ICMP
	Mirror    // HTTP only; one resolver gives a block page that also says 200
	Poisoned  // one resolver gives a near host that has no valid certificate for it
	Sinkholed // one resolver gives 0.0.0.0, loopback, a private address or a block page
	PingOnly  // two resolvers give a near edge that answers ping and nothing else
	CertOnly  // two resolvers give a near edge that has the certificate but not the site

	WellMapped  // on a CDN that gives the campus its nearest edge
	Single      // one host, the same for everybody
	Uncertified // mismapped, and its hosts show a certificate for another name
	TimePool    // a changing handful of hosts with no web server
	Signed      // mismapped, and its final set is signed
	ECH         // mismapped, and its HTTPS record carries ECH
	Private     // its owner gives a private address
	NoAddress   // it exists, without addresses
	Missing     // NXDOMAIN

	FalsePing   // two resolvers give an edge that answers pings in 1 ms and serves from 120 ms away
	SlowEdge    // two resolvers give a near edge that takes 400 ms to its first byte
	KeylessEdge // it has ECH, and two resolvers give a near edge that lacks the key
	OtherKey    // it has no valid certificate, and two resolvers give a near host with the same reply and another key
	HoldingPage // HTTP only; four resolvers give a near page that replies as the site does
	WebPool     // a time pool whose members all answer on port 80
	lastKind    = WebPool
)

var kinds = [...]struct {
	name string
	// usual is the kind's weight in the default mix. The weights are a guess at
	// a list of popular names, not a measurement of one.
	usual int
}{
	Custom:      {"custom", 0},
	Mismapped:   {"mismapped", 20},
	TwoCDNs:     {"two CDNs", 4},
	Rotating:    {"rotating", 5},
	NoPing:      {"no ping", 4},
	Mirror:      {"mirror", 1},
	Poisoned:    {"poisoned", 2},
	Sinkholed:   {"sinkholed", 2},
	PingOnly:    {"ping only", 1},
	CertOnly:    {"certificate only", 2},
	WellMapped:  {"well mapped", 22},
	Single:      {"single", 18},
	Uncertified: {"uncertified", 7},
	TimePool:    {"time pool", 1},
	Signed:      {"signed", 3},
	ECH:         {"ECH", 2},
	Private:     {"private", 1},
	NoAddress:   {"no address", 3},
	Missing:     {"missing", 2},
	FalsePing:   {"false ping", 0},
	SlowEdge:    {"slow edge", 0},
	KeylessEdge: {"keyless edge", 0},
	OtherKey:    {"other key", 0},
	HoldingPage: {"holding page", 0},
	WebPool:     {"web pool", 0},
}

func (k Kind) String() string { return kinds[k].name }

// EvenMix gives every kind the same weight, so that a small world has them all.
func EvenMix() map[Kind]int {
	mix := map[Kind]int{}
	for k := Mismapped; k <= lastKind; k++ {
		mix[k] = 1
	}
	return mix
}

// dealer returns a source of kinds that keeps as close to the mix as it can at
// every step (smooth weighted round robin).
func dealer(mix map[Kind]int) func() Kind {
	var weights, credit [len(kinds)]int
	total := 0
	for k := Mismapped; k <= lastKind; k++ {
		weights[k] = mix[k]
		if mix == nil {
			weights[k] = kinds[k].usual
		}
		total += weights[k]
	}
	return func() Kind {
		next := Mismapped
		for k := Mismapped; k <= lastKind; k++ {
			credit[k] += weights[k]
			if credit[k] > credit[next] {
				next = k
			}
		}
		credit[next] -= total
		return next
	}
}

func (k Kind) plain() bool { return k == Mirror || k == HoldingPage }

// IsPool reports whether the sites of a kind are pools, which must be left alone.
func (k Kind) IsPool() bool { return k == TimePool || k == WebPool }
