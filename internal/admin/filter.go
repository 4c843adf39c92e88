package admin

import (
	"cmp"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/table"
)

// filter selects evictions. Its zero value selects all.
type filter struct {
	name         string // a part of it
	exact        bool   // or the whole
	networks     []netip.Prefix
	reason       table.Reason
	since, until time.Time
}

func readFilter(query url.Values, now time.Time) (f filter, err error) {
	for key := range query {
		if !slices.Contains([]string{"name", "address", "network", "reason", "since", "until", "limit", "offset", "site", "exact", "summary"}, key) {
			return f, fmt.Errorf("%.40q is no filter; there are name, address, network, reason, since and until", key)
		}
	}
	f.name, f.exact, f.reason = namePart(query.Get("name")), query.Has("exact"), table.Reason(query.Get("reason"))
	if f.reason != "" && !slices.Contains(table.Reasons(), f.reason) {
		return f, fmt.Errorf("%.40q is not one of the reasons %v", f.reason, table.Reasons())
	}
	for _, key := range []string{"address", "network"} {
		if text := strings.TrimSpace(query.Get(key)); text != "" {
			network, err := parseNetwork(text)
			if err != nil {
				return f, err
			}
			f.networks = append(f.networks, network)
		}
	}
	f.since, f.until, err = readSpan(query, now)
	return f, err
}

// readSpan gives the zero time for an end that is open.
func readSpan(query url.Values, now time.Time) (since, until time.Time, _ error) {
	since, badSince := ParseTime(query.Get("since"), now)
	until, err := ParseTime(query.Get("until"), now)
	if err == nil && !until.IsZero() && until.Before(since) {
		err = fmt.Errorf("the span ends at %s, before it begins", until.Format(time.DateTime))
	}
	return since, until, cmp.Or(badSince, err)
}

func (f *filter) matches(e *table.Eviction) bool {
	return strings.Contains(e.Name, f.name) && (!f.exact || e.Name == f.name) && (f.reason == "" || e.Reason == f.reason) &&
		!e.Time.Before(f.since) && (f.until.IsZero() || !e.Time.Truncate(time.Second).After(f.until)) &&
		!slices.ContainsFunc(f.networks, func(network netip.Prefix) bool { return !network.Contains(e.Addr) })
}

// namePart reads what is searched for, which need not be a whole name.
func namePart(text string) string {
	if name, err := ParseName(text); err == nil {
		return name
	}
	return strings.ToLower(strings.TrimSpace(text))
}

func parseAddr(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(strings.Trim(text, " []"))
	if err != nil || addr.Zone() != "" {
		return addr, fmt.Errorf("%.80q is not an IP address", text)
	}
	return addr.Unmap(), nil
}

func parseNetwork(text string) (netip.Prefix, error) {
	if addr, err := parseAddr(text); err == nil {
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	network, err := subnet.Parse(text)
	if err != nil {
		return network, fmt.Errorf("%.80q is not an address, or a network such as 192.0.2.0/24", text)
	}
	return network, nil
}

func wholeNumber(query url.Values, key string, otherwise int) (int, error) {
	text := query.Get(key)
	if text == "" {
		return otherwise, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		return 0, fmt.Errorf("the %s %.40q is not a whole number", key, text)
	}
	return n, nil
}

// parseSpan reads a positive duration, which may be in days.
func parseSpan(text string) (time.Duration, bool) {
	if days, ok := strings.CutSuffix(text, "d"); ok {
		n, err := strconv.ParseUint(days, 10, 16)
		return time.Duration(n) * 24 * time.Hour, err == nil && n > 0
	}
	span, err := time.ParseDuration(text)
	return span, err == nil && span > 0
}

// ParseTime reads a moment: RFC 3339, a date with or without a time, a time of day
// within the last 24 hours, or how long ago. It goes by the zone of now. Empty
// text gives the zero time.
func ParseTime(text string, now time.Time) (time.Time, error) {
	text = strings.TrimSpace(text)
	if text == "" {
		return time.Time{}, nil
	}
	if ago, ok := parseSpan(text); ok {
		return now.Add(-ago), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02 15:04", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return t, nil
		}
	}
	for _, layout := range []string{time.TimeOnly, "15:04"} {
		if clock, err := time.Parse(layout, text); err == nil {
			t := time.Date(now.Year(), now.Month(), now.Day(), clock.Hour(), clock.Minute(), clock.Second(), 0, now.Location())
			if t.After(now) {
				t = t.AddDate(0, 0, -1)
			}
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%.80q is not a time such as 14:05, 2026-03-01 14:05, or 2h for two hours ago", text)
}
