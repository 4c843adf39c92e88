package table

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/activedns/activedns/internal/dnsname"
)

// recordLine is a Record as an export spells it.
type recordLine struct {
	Name     string     `json:"name"`
	Type     string     `json:"type"`
	Status   string     `json:"status"`
	Detail   string     `json:"detail,omitempty"`
	Verify   string     `json:"verify"`
	Settings uint32     `json:"settings"`
	Checked  time.Time  `json:"checked,omitzero"`
	Measured time.Time  `json:"measured,omitzero"`
	Asked    time.Time  `json:"asked,omitzero"`
	Embargo  time.Time  `json:"embargo,omitzero"`
	Lead     netip.Addr `json:"lead,omitzero"`

	Owner      ownerLine       `json:"owner"`
	Afar       []netip.Addr    `json:"afar,omitempty"`
	Reference  referenceLine   `json:"reference,omitzero"`
	Candidates []candidateLine `json:"candidates"`
	Sets       []setLine       `json:"signed_sets,omitempty"`
}

type ownerLine struct {
	Addrs       []netip.Addr `json:"addresses"`
	Target      string       `json:"target"`
	TTL         uint32       `json:"ttl"`
	SetTTL      uint32       `json:"set_ttl"`
	ChainTTL    uint32       `json:"chain_ttl"`
	Signed      bool         `json:"signed"`
	ChainSigned bool         `json:"chain_signed"`
	SetHeld     tenureLine   `json:"set_held"`
	TargetHeld  tenureLine   `json:"target_held"`
	Signers     string       `json:"signers,omitempty"`
}

type tenureLine struct {
	Since   time.Time `json:"since,omitzero"`
	Last    time.Time `json:"last,omitzero"`
	Changes uint8     `json:"changes"`
	TTL     uint32    `json:"ttl"`
}

type referenceLine struct {
	Addr     netip.Addr `json:"address"`
	Status   int        `json:"status"`
	Redirect string     `json:"redirect,omitempty"`
	Server   string     `json:"server,omitempty"`
	Basis    string     `json:"basis,omitempty"` // none means a certificate
	Key      string     `json:"key,omitempty"`
	ECH      []byte     `json:"ech,omitempty"`
	Total    uint32     `json:"first_byte_us,omitempty"`
	Turn     uint32     `json:"turn_us,omitempty"`
}

func (r Reference) line() referenceLine {
	l := referenceLine{Addr: r.Addr, Status: r.Status, Redirect: r.Redirect, Server: r.Server, Key: r.Key}
	l.Total, l.Turn = uint32(r.Timing.Total.Microseconds()), uint32(r.Timing.Turn.Microseconds())
	if r.Basis != ByCertificate {
		l.Basis = r.Basis.String()
	}
	if r.ECH != "" {
		l.ECH = []byte(r.ECH)
	}
	return l
}

func (l referenceLine) read(into *Reference) error {
	*into = Reference{Addr: l.Addr, Status: l.Status, Redirect: l.Redirect, Server: l.Server, Key: l.Key, ECH: string(l.ECH)}
	into.Timing = Timing{time.Duration(l.Total) * time.Microsecond, time.Duration(l.Turn) * time.Microsecond}
	if err := readWord(&into.Basis, "basis", cmp.Or(l.Basis, ByCertificate.String())); err != nil {
		return err
	}
	if len(l.ECH) > maxECH || (into.Basis == ByKey) != (l.Key != "") {
		return errors.New("the reference has too long an ECH configuration, or a key that does not go with its basis")
	}
	return checkTexts(l.Redirect, l.Server, l.Key)
}

type setLine struct {
	Addrs      []netip.Addr `json:"addresses"`
	Target     string       `json:"target"`
	Signers    string       `json:"signers"`
	Signatures []string     `json:"signatures"`
	TTL        uint32       `json:"ttl"`
	Expires    time.Time    `json:"expires"`
	Seen       time.Time    `json:"seen"`
}

func (l setLine) addTo(r *Record) error {
	if len(l.Addrs) > maxSetAddrs || len(l.Signatures) == 0 || len(l.Signatures) > maxSignatures {
		return errors.New("a signed set has too many addresses, or too few or too many signatures")
	}
	slices.SortFunc(l.Addrs, netip.Addr.Compare)
	s := SignedSet{slices.Compact(l.Addrs), dnsname.Plain(l.Target), l.Signers, l.Signatures, fromSeconds(l.TTL), l.Expires, l.Seen}
	r.Sets = append(r.Sets, s)
	_, err := s.Records()
	return errors.Join(err, checkAddrs(r.Family, s.Addrs...), checkTexts(l.Target, l.Signers), checkTimes(l.Expires, l.Seen))
}

type candidateLine struct {
	Addr    netip.Addr `json:"address"`
	Sources []string   `json:"sources"`
	Target  string     `json:"target"`
	Seen    time.Time  `json:"seen,omitzero"`
	Method  string     `json:"method"`
	RTT     *float64   `json:"rtt_ms"` // a missing one must not pass for the nearest
	Loss    uint8      `json:"loss_percent"`
	Proof   string     `json:"proof"`
	At      time.Time  `json:"proof_at,omitzero"`
	Until   time.Time  `json:"proof_until,omitzero"`
	Detail  string     `json:"proof_detail,omitempty"`
	Via     []string   `json:"via,omitempty"`
	Stale   bool       `json:"stale,omitempty"`
	Strikes uint8      `json:"strikes,omitempty"`
	Struck  time.Time  `json:"struck,omitzero"`
	Good    time.Time  `json:"good_since,omitzero"`
}

func seconds(d time.Duration) uint32       { return uint32(d / time.Second) }
func fromSeconds(ttl uint32) time.Duration { return min(time.Duration(ttl)*time.Second, maxTTL) }

func (t tenure) line() tenureLine   { return tenureLine{t.since, t.last, t.changes, seconds(t.ttl)} }
func (l tenureLine) tenure() tenure { return tenure{l.Since, l.Last, l.Changes, fromSeconds(l.TTL)} }

func lineOf(r *Record) recordLine {
	_, rrtype, _ := strings.Cut(Key{Family: r.Family}.ID(), ":")
	l := recordLine{
		Name: r.Name, Type: rrtype, Status: r.Status.String(), Detail: r.Detail, Verify: r.Verify.String(), Settings: r.Settings,
		Checked: r.Checked, Measured: r.Measured, Asked: r.Asked, Embargo: r.Embargo, Lead: r.Lead,
		Owner: ownerLine{
			r.Owner.Addrs, r.Owner.Target, seconds(r.Owner.TTL), seconds(r.Owner.SetTTL), seconds(r.Owner.ChainTTL),
			r.Owner.Signed, r.Owner.ChainSigned, r.set.line(), r.target.line(), r.Owner.Signers,
		},
		Afar: r.Afar, Reference: r.Reference.line(), Candidates: []candidateLine{},
	}
	for _, c := range r.Candidates {
		l.Candidates = append(l.Candidates, candidateLine{
			c.Addr, c.Sources, c.Target, c.Seen, c.Score.Method.String(), new(float64(c.Score.RTT.Microseconds()) / 1000), c.Score.Loss,
			c.Proof.State.String(), c.Proof.At, c.Proof.Until, c.Proof.Detail,
			c.Via, c.Score.Stale, c.Probation.Strikes, c.Probation.Struck, c.Probation.Good,
		})
	}
	for _, s := range r.Sets {
		l.Sets = append(l.Sets, setLine{s.Addrs, s.Target, s.Signers, s.Signatures, seconds(s.TTL), s.Expires, s.Seen})
	}
	return l
}

func (l *recordLine) record() (*Record, error) {
	o := l.Owner
	slices.SortFunc(o.Addrs, netip.Addr.Compare)
	r := &Record{
		Key: Key{Name: dnsname.Plain(l.Name)}, Detail: plainText(l.Detail), Settings: l.Settings,
		Checked: l.Checked, Measured: l.Measured, Asked: l.Asked, Embargo: l.Embargo, Lead: l.Lead,
		Owner: Answer{
			Addrs: slices.Compact(o.Addrs), Target: dnsname.Plain(o.Target), TTL: fromSeconds(o.TTL), SetTTL: fromSeconds(o.SetTTL),
			ChainTTL: fromSeconds(o.ChainTTL), Signed: o.Signed, ChainSigned: o.ChainSigned, Signers: o.Signers,
		},
		Afar: slices.SortedFunc(slices.Values(l.Afar), netip.Addr.Compare), set: o.SetHeld.tenure(), target: o.TargetHeld.tenure(),
	}
	if l.Type == "AAAA" {
		r.Family = IPv6
	} else if l.Type != "A" {
		return nil, fmt.Errorf("the type %.20q is neither A nor AAAA", l.Type)
	}
	if len(l.Candidates) > maxUnranked+maxPinned || len(o.Addrs) > maxAddrs || len(l.Afar) > maxAfar || len(l.Sets) > maxUnrankedSets {
		return nil, errors.New("it has too many addresses")
	}
	err := errors.Join(checkName(r.Name), readWord(&r.Status, "status", l.Status), readWord(&r.Verify, "verify", l.Verify),
		checkAddrs(r.Family, slices.Concat(o.Addrs, l.Afar)...), checkTexts(o.Target, o.Signers), l.Reference.read(&r.Reference),
		checkTimes(l.Checked, l.Measured, l.Asked, l.Embargo, o.SetHeld.Since, o.SetHeld.Last, o.TargetHeld.Since, o.TargetHeld.Last))
	for _, addr := range []netip.Addr{l.Lead, l.Reference.Addr} {
		if addr.IsValid() {
			err = errors.Join(err, checkAddrs(r.Family, addr))
		}
	}
	for i := 0; err == nil && i < len(l.Candidates); i++ {
		err = l.Candidates[i].addTo(r)
	}
	for i := 0; err == nil && i < len(l.Sets); i++ {
		err = l.Sets[i].addTo(r)
	}
	return r, err
}

func (l candidateLine) addTo(r *Record) error {
	if inRange := l.RTT != nil && *l.RTT >= 0 && *l.RTT <= 60_000; !inRange || l.Loss > 100 || len(l.Sources) > maxSources || len(l.Via) > dnsname.MaxAliases {
		return fmt.Errorf("the RTT, loss or sources of %s are missing or out of range", l.Addr)
	}
	if r.Candidate(l.Addr) != nil {
		return fmt.Errorf("%s is there twice", l.Addr)
	}
	c := Candidate{
		Addr: l.Addr, Sources: l.Sources, Target: dnsname.Plain(l.Target), Seen: l.Seen,
		Score: Score{RTT: time.Duration(math.Round(*l.RTT*1000)) * time.Microsecond, Loss: l.Loss, Stale: l.Stale},
		Proof: Proof{At: l.At, Until: l.Until, Detail: plainText(l.Detail)},
	}
	for _, name := range l.Via {
		c.Via = append(c.Via, dnsname.Plain(name))
	}
	if l.Strikes > 0 {
		c.Probation = Probation{min(l.Strikes, mostStrikes), l.Struck, l.Good}
	}
	err := errors.Join(checkAddrs(r.Family, l.Addr), checkTexts(l.Sources...), checkTexts(l.Target), checkTexts(l.Via...),
		checkTimes(l.Seen, l.At, l.Until, l.Struck, l.Good),
		readWord(&c.Score.Method, "method", l.Method), readWord(&c.Proof.State, "proof", l.Proof))
	r.Candidates = append(r.Candidates, c)
	return err
}

// tidy gives an imported eviction the form of one of our own.
func (e *Eviction) tidy() error {
	if e.Time.IsZero() || !e.Addr.IsValid() || !slices.Contains(Reasons(), e.Reason) {
		return errors.New("an eviction needs a time, an address and a known reason")
	}
	e.Time, e.Name, e.Detail = e.Time.UTC(), dnsname.Plain(e.Name), plainText(e.Detail)
	return errors.Join(checkName(e.Name), checkTimes(e.Time), checkAddrs(FamilyOf(e.Addr), append(e.ReplacedBy, e.Addr)...))
}

func checkName(name string) error {
	odd := func(r rune) bool { return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '-' && r != '_' }
	for label := range strings.SplitSeq(name, ".") {
		if label == "" || len(label) > dnsname.MaxLabel || len(name) > dnsname.MaxText || strings.ContainsFunc(label, odd) {
			return fmt.Errorf("%.80q is not a host name", name)
		}
	}
	return nil
}

func checkAddrs(family Family, addrs ...netip.Addr) error {
	for _, addr := range addrs {
		if !addr.IsValid() || FamilyOf(addr) != family || addr.Zone() != "" {
			return fmt.Errorf("%q is not an %s address", addr, family)
		}
	}
	return nil
}

// checkTimes keeps to the years that every store can hold, and order.
func checkTimes(times ...time.Time) error {
	for _, t := range times {
		if year := t.UTC().Year(); !t.IsZero() && (year < 1970 || year > 2200) {
			return fmt.Errorf("the time %s is out of range", t.Format(time.RFC3339))
		}
	}
	return nil
}

// checkTexts keeps out what would not be fit for a log or a terminal.
func checkTexts(texts ...string) error {
	for _, text := range texts {
		if plainText(text) != text {
			return fmt.Errorf("%.80q is too long, or not plain text", text)
		}
	}
	return nil
}

// plainText is for the sentences that explain a failure. They may quote a stranger,
// and nothing in one is a reason to refuse a table.
func plainText(text string) string {
	const longest = 2048
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) || r == unicode.ReplacementChar {
			return '?'
		}
		return r
	}, text[:min(len(text), longest)])
}

func readWord[T interface {
	~uint8
	fmt.Stringer
}](into *T, field, text string) error {
	var words []string
	for *into = 0; (*into).String() != unknown; *into++ {
		words = append(words, (*into).String())
		if strings.EqualFold((*into).String(), strings.TrimSpace(text)) {
			return nil
		}
	}
	return fmt.Errorf("%q is %.40q, and must be one of: %s", field, text, strings.Join(words, ", "))
}
