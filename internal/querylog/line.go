package querylog

import (
	"cmp"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
)

// timeLayout is RFC 3339, of one length so that lines sort.
const timeLayout = "2006-01-02T15:04:05.000Z"

// Queue holds the records for all query logs of the process.
var Queue = observe.NewQueue("querylog", false)

// Log is one querylog directive.
type Log struct {
	File *File
	Source
	Only []pipeline.Reason // none means all
}

// Exchange is what a query and all of its repeats have in common.
type Exchange struct {
	Question  dns.Question
	Group     string
	Transport pipeline.Transport
	Why       pipeline.Reason
	Policy    string
	Cause     string // of a failure or a refusal
	Reply     []byte // empty if the query was dropped
}

// Wants is false for a nil log.
func (l *Log) Wants(why pipeline.Reason) bool {
	return l != nil && (len(l.Only) == 0 || slices.Contains(l.Only, why))
}

// Tap returns the observer of one reply.
func (l *Log) Tap(x Exchange) observe.Tap {
	return observe.Tap{Queue: Queue, Observer: &lines{log: l, exchange: &x}}
}

// lines logs one reply, each time that it is given. Most of the line is made only once.
type lines struct {
	made     sync.Once
	log      *Log
	fields   []byte
	exchange *Exchange
}

// Fields is the part of a line between its client and its duration.
type Fields struct {
	Group     string          `json:"group"`
	Transport string          `json:"transport"`
	Name      string          `json:"name"`
	Type      string          `json:"type"`
	Rcode     string          `json:"rcode"` // empty if the query was dropped
	Answers   []string        `json:"answers"`
	Result    pipeline.Reason `json:"result"`
	Policy    string          `json:"policy,omitempty"`
	Reason    string          `json:"reason,omitempty"`
}

func (x *Exchange) fields() Fields {
	f := Fields{
		Group: x.Group, Transport: x.Transport.String(), Name: cmp.Or(dnsname.Plain(x.Question.Name), "."), Type: dns.Type(x.Question.Qtype).String(),
		Answers: []string{}, Result: x.Why, Policy: x.Policy, Reason: x.Cause,
	}
	var reply dns.Msg
	if reply.Unpack(x.Reply) != nil {
		return f
	}
	f.Rcode = cmp.Or(dns.RcodeToString[reply.Rcode], "RCODE"+strconv.Itoa(reply.Rcode))
	for _, rr := range reply.Answer {
		if rrtype := rr.Header().Rrtype; rrtype != dns.TypeRRSIG || x.Question.Qtype == rrtype {
			f.Answers = append(f.Answers, dataOf(rr))
		}
	}
	return f
}

func dataOf(rr dns.RR) string {
	const headerFields = 4
	fields := strings.SplitN(rr.String(), "\t", headerFields+1)
	return fields[len(fields)-1]
}

func (l *lines) Observe(r *observe.Record) {
	l.made.Do(func() {
		object, _ := json.Marshal(l.exchange.fields()) // it holds only strings
		l.fields, l.exchange = object[1:len(object)-1], nil
	})
	client, bits := r.Client.Addr().Unmap().WithZone(""), l.log.Bits6
	if client.Is4() {
		bits = l.log.Bits4
	}
	network, _ := client.Prefix(bits)

	file := l.log.File
	file.mu.Lock()
	defer file.mu.Unlock()
	file.clients.Add(network, 1, maxClients, r.Began)
	if !file.hasRoom() {
		return
	}
	if ms := r.Began.UnixMilli(); ms != file.stampedAt {
		file.stampedAt, file.stamp = ms, r.Began.UTC().AppendFormat(file.stamp[:0], timeLayout)
	}
	line := append(append(file.waiting, timeField...), file.stamp...)
	line = network.Addr().AppendTo(append(line, `","client":"`...))
	line = append(append(line, `",`...), l.fields...)
	file.waiting = append(appendMillis(append(line, `,"ms":`...), r.Took), "}\n"...)
}

// appendMillis is several times quicker than AppendFloat.
func appendMillis(line []byte, d time.Duration) []byte {
	micros := max(d.Microseconds(), 0)
	line = strconv.AppendInt(line, micros/1000, 10)
	return append(line, '.', byte('0'+micros/100%10), byte('0'+micros/10%10), byte('0'+micros%10))
}
