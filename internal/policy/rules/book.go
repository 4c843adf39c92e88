package rules

import (
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

const (
	ruleBits = 20
	// maxRules bounds the different sets of records in one zone. Most zones have two or three.
	maxRules = 1 << ruleBits
	// maxRecords bounds the records of one owner.
	maxRecords = 100

	passthru = "rpz-passthru."
)

// aliasActions holds the targets of a CNAME that stand for an action (draft-vixie-dnsop-dns-rpz section 3).
var aliasActions = map[string]Action{".": NXDomain, "*.": NoData, passthru: Allow, "rpz-drop.": Drop, "rpz-tcp-only.": TCPOnly}

// ruleID is a rule's place in a book. Zero is the rule with no records.
type ruleID uint32

// book holds each different rule of a zone once, however many owners have it. Rules
// are only ever appended, so the versions of a zone share it.
type book struct {
	rules []Rule
	steps map[step]ruleID
}

// step leads from one rule to that with one more record.
type step struct {
	from   ruleID
	rrtype uint16
	ttl    uint32
	data   string
}

func newBook() *book { return &book{rules: make([]Rule, 1), steps: map[step]ruleID{}} }

func dataOf(rr dns.RR) string {
	if alias, ok := rr.(*dns.CNAME); ok { // nearly all are, and String is slow
		return strings.ToLower(alias.Target)
	}
	return strings.TrimPrefix(rr.String(), rr.Header().String())
}

func (b *book) index(id ruleID, rr dns.RR) int {
	return slices.IndexFunc(b.rules[id].Records, func(other dns.RR) bool {
		return other.Header().Rrtype == rr.Header().Rrtype && dataOf(other) == dataOf(rr)
	})
}

// with returns a rule with one more record. If it fails, it returns the rule as it was.
func (b *book) with(id ruleID, rr dns.RR) (ruleID, error) {
	key, records := step{id, rr.Header().Rrtype, rr.Header().Ttl, dataOf(rr)}, b.rules[id].Records
	switch next, known := b.steps[key]; {
	case known:
		return next, nil
	case b.index(id, rr) >= 0:
		return id, nil
	case len(records) == maxRecords:
		return id, fmt.Errorf("%s has more than %d records", rr.Header().Name, maxRecords)
	case len(b.rules) == maxRules:
		return id, fmt.Errorf("it has more than %d different sets of records", maxRules)
	}
	rule := Rule{Redirect, append(slices.Clip(records), rr)}
	// A CNAME should stand alone. If it does not, the first one decides.
	if i := slices.IndexFunc(rule.Records, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeCNAME }); i >= 0 {
		if action, special := aliasActions[dataOf(rule.Records[i])]; special {
			rule.Action = action
		}
	}
	b.steps[key], b.rules = ruleID(len(b.rules)), append(b.rules, rule)
	return b.steps[key], nil
}

func (b *book) without(id ruleID, rr dns.RR) (rest ruleID, err error) {
	gone := b.index(id, rr)
	if gone < 0 {
		return id, fmt.Errorf("there is no record %s to delete", strings.Join(strings.Fields(rr.String()), " "))
	}
	for _, other := range slices.Delete(slices.Clone(b.rules[id].Records), gone, gone+1) {
		rest, err = b.with(rest, other)
		if err != nil {
			return id, err
		}
	}
	return rest, nil
}

func isDNSSEC(rrtype uint16) bool {
	return rrtype == dns.TypeRRSIG || rrtype == dns.TypeNSEC || rrtype == dns.TypeNSEC3
}

// isPolicy reports whether a record can be an action or local data (sections 2 and 3.6).
func isPolicy(rr dns.RR) bool {
	switch rr := rr.(type) {
	case *dns.SOA, *dns.NS, *dns.DNAME, *dns.DS, *dns.DNSKEY:
		return false
	case *dns.CNAME: // other targets under rpz- are kept for actions to come
		target := dataOf(rr)
		last := target[strings.LastIndexByte(strings.TrimSuffix(target, "."), '.')+1:]
		return aliasActions[target] != None || !strings.HasPrefix(last, "rpz-")
	}
	return rr.Header().Class == dns.ClassINET
}
