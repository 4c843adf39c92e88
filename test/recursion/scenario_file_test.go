package recursion

import (
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

// scenario is a file in the replay format of Unbound's testbound and CZ.NIC's
// Deckard.
type scenario struct {
	settings map[string][]string
	ranges   []*span
	steps    []*step
}

// span is what some servers say during some steps.
type span struct {
	from, to int
	addrs    []netip.Addr // none means any
	entries  []*entry
}

type step struct {
	id    int
	kind  string
	args  []string
	entry *entry
}

type entry struct {
	match, adjust []string
	msg           dns.Msg
	do            bool
	raw           bool // bytes that are no message
}

func readScenario(path string) (*scenario, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	header, body, found := strings.Cut(string(data), "CONFIG_END")
	if !found {
		return nil, fmt.Errorf("%s has no CONFIG_END", path)
	}
	p := parser{scenario: &scenario{settings: map[string][]string{}}}
	for line := range strings.Lines(header) {
		line, _, _ = strings.Cut(uncomment(line), "#")
		if key, value, ok := strings.Cut(line, ":"); ok {
			key = strings.TrimSpace(key)
			p.settings[key] = append(p.settings[key], strings.Trim(value, " \t\r\n\""))
		}
	}
	var text string
	for line := range strings.Lines(body) {
		text += " " + uncomment(line)
		if fields := strings.Fields(text); len(fields) > 0 && fields[0] != "SCENARIO_BEGIN" && strings.Count(text, "(") > strings.Count(text, ")") {
			continue
		} else if len(fields) > 0 {
			if err := p.line(strings.TrimSpace(text), fields); err != nil {
				return nil, fmt.Errorf("%s: %q: %w", path, text, err)
			}
		}
		text = ""
	}
	return p.scenario, nil
}

func uncomment(line string) string {
	line, _, _ = strings.Cut(line, ";")
	return strings.TrimSpace(line)
}

type parser struct {
	*scenario
	span    *span
	entry   *entry
	section string
}

func (p *parser) line(text string, fields []string) (err error) {
	switch word, args := fields[0], fields[1:]; word {
	case "SCENARIO_BEGIN", "SCENARIO_END", "MANDATORY":
	case "RANGE_BEGIN":
		p.span = new(span)
		p.ranges = append(p.ranges, p.span)
		_, err = fmt.Sscan(strings.Join(args, " "), &p.span.from, &p.span.to)
	case "RANGE_END":
		p.span = nil
	case "ADDRESS":
		var addr netip.Addr
		addr, err = netip.ParseAddr(args[0])
		p.span.addrs = append(p.span.addrs, addr)
	case "STEP":
		s := &step{kind: args[1], args: args[2:]}
		s.id, err = strconv.Atoi(args[0])
		p.steps = append(p.steps, s)
	case "ENTRY_BEGIN":
		p.entry, p.section = new(entry), ""
		if p.span != nil {
			p.span.entries = append(p.span.entries, p.entry)
		} else {
			p.steps[len(p.steps)-1].entry = p.entry
		}
	case "ENTRY_END":
		p.entry = nil
	case "MATCH":
		p.entry.match = append(p.entry.match, args...)
	case "ADJUST":
		p.entry.adjust = append(p.entry.adjust, args...)
	case "REPLY":
		err = p.entry.setFlags(args)
	case "RAW":
		p.entry.raw = true
	case "SECTION":
		p.section = args[0]
	default:
		if p.entry != nil && !p.entry.raw {
			err = p.entry.add(p.section, text, fields)
		}
	}
	return err
}

func (e *entry) setFlags(words []string) error {
	m := &e.msg
	flags := map[string]*bool{
		"QR": &m.Response, "AA": &m.Authoritative, "TC": &m.Truncated, "RD": &m.RecursionDesired,
		"RA": &m.RecursionAvailable, "AD": &m.AuthenticatedData, "CD": &m.CheckingDisabled, "DO": &e.do,
	}
	for _, word := range words {
		if rcode, ok := dns.StringToRcode[word]; ok {
			m.Rcode = rcode
		} else if flags[word] != nil {
			*flags[word] = true
		} else if word != "QUERY" {
			return fmt.Errorf("unknown flag %s", word)
		}
	}
	return nil
}

func (e *entry) add(section, text string, fields []string) error {
	if section == "QUESTION" {
		word := strings.ToUpper(fields[len(fields)-1])
		qtype, ok := dns.StringToType[word]
		if !ok {
			if _, err := fmt.Sscanf(word, "TYPE%d", &qtype); err != nil {
				return err
			}
		}
		e.msg.Question = append(e.msg.Question, dns.Question{Name: dns.Fqdn(fields[0]), Qtype: qtype, Qclass: dns.ClassINET})
		return nil
	}
	rr, err := parseRecord(text)
	if err != nil {
		return err
	}
	into := map[string]*[]dns.RR{"ANSWER": &e.msg.Answer, "AUTHORITY": &e.msg.Ns, "ADDITIONAL": &e.msg.Extra}[section]
	*into = append(*into, rr)
	return nil
}

// keyAlgorithm finds the mnemonic that the format allows in a DNSKEY record.
var keyAlgorithm = regexp.MustCompile(`(DNSKEY\s+\d+\s+\d+\s+)([A-Z]\S+)`)

func parseRecord(text string) (dns.RR, error) {
	if m := keyAlgorithm.FindStringSubmatch(text); m != nil {
		text = strings.Replace(text, m[0], fmt.Sprint(m[1], dns.StringToAlgorithm[m[2]]), 1)
	}
	rr, err := dns.NewRR(text)
	switch rr := rr.(type) {
	case *dns.NSEC:
		slices.Sort(rr.TypeBitMap)
	case *dns.NSEC3:
		slices.Sort(rr.TypeBitMap)
	}
	return rr, err
}
