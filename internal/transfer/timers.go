package transfer

import (
	"time"

	"github.com/miekg/dns"
)

// The bounds on the SOA's timers. A zero must not make us spin, nor a slip of the
// keyboard keep a copy for ever.
const (
	minTimer   = time.Second
	maxRefresh = 24 * time.Hour
	maxRetry   = time.Hour
	maxExpire  = 24 * 7 * 24 * time.Hour

	// maxRetryWithout ends the doubling, from minTimer, of the wait between tries while
	// there is no copy to serve.
	maxRetryWithout = time.Minute
	// minGap lies between two checks, however many NOTIFYs come. After a failure it is minTimer.
	minGap = 50 * time.Millisecond
)

func bounded(seconds uint32, least, most time.Duration) time.Duration {
	return min(max(time.Duration(seconds)*time.Second, least), most)
}

func refresh(soa *dns.SOA) time.Duration { return bounded(soa.Refresh, minTimer, maxRefresh) }
func retry(soa *dns.SOA) time.Duration   { return bounded(soa.Retry, minTimer, maxRetry) }

// expire leaves room for a refresh and one more try.
func expire(soa *dns.SOA) time.Duration {
	return bounded(soa.Expire, refresh(soa)+retry(soa), maxExpire)
}

// pause returns the time until the next check, after so many failed ones in a row.
func (s State) pause(now time.Time, failures int) time.Duration {
	switch {
	case failures == 0:
		return refresh(s.SOA)
	case s.SOA == nil || s.Expired:
		return min(minTimer<<min(failures-1, 16), maxRetryWithout)
	}
	return min(retry(s.SOA), s.Expires.Sub(now))
}
