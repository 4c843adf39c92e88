package formats

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/activedns/activedns/urlselector/internal/input"
	"github.com/activedns/activedns/urlselector/internal/tally"
)

// result is what reading some data comes to.
type result struct {
	Report
	counts   string // "name=count ...", in a list's order or else by name
	warnings string
	err      error
}

func read(t testing.TB, data string) result {
	t.Helper()
	finder := input.Finder{Stdin: strings.NewReader(data)}
	files, err := finder.Find("-")
	if err != nil {
		t.Fatal(err)
	}
	counts := tally.New(100_000)
	var r result
	r.Report, r.err = Read(t.Context(), files[0], counts)
	var rows []string
	for name, count := range counts.All(r.List) {
		rows = append(rows, fmt.Sprintf("%s=%d", name, count))
	}
	if !r.List {
		slices.Sort(rows)
	}
	r.counts = strings.Join(rows, " ")
	for _, w := range r.Warnings {
		r.warnings += w.Error() + "\n"
	}
	return r
}

// check wants exactly one warning for each of warnings, which holds it.
func check(t *testing.T, data, counts string, warnings ...string) result {
	t.Helper()
	r := read(t, data)
	if r.err != nil || r.counts != counts || len(r.Warnings) != len(warnings) {
		t.Fatalf("got %q, error %v, warnings %q\nwant %q, warnings %q\nfrom %.600q", r.counts, r.err, r.warnings, counts, warnings, data)
	}
	for _, w := range warnings {
		if !strings.Contains(r.warnings, w) {
			t.Errorf("warnings %q lack %q", r.warnings, w)
		}
	}
	return r
}

const (
	wanted     = "a.example=2 b.example=1"
	zeekHeader = "#separator \\x09\n#path\tdns\n#fields\tts\tid.resp_p\tquery\tqtype\tRD\n#types\ttime\tport\tstring\tcount\tbool\n"
)

// logs are keyed by format and variant. Each holds the wanted queries and
// ends with one of them.
var logs = map[string]string{
	"BIND": `client @0x7f01 192.0.2.1#5301 (A.Example): query: A.Example IN A + (192.0.2.53)
client @0x7f01 192.0.2.1#5302 (m.example): query: m.example IN MX + (192.0.2.53)
client @0x7f01 192.0.2.1#5303 (.): query: . IN A + (192.0.2.53)
client @0x7f01 192.0.2.9#5304 (x.example): query (cache) 'x.example/A/IN' denied
02-Jan-2026 15:04:05.678 queries: info: client @0x7f02 2001:db8::1#5305 (a.example): view lan: query: a.example IN AAAA +E(0)K (2001:db8::53) [ECS 192.0.2.0/24/0]
client @0x7f02 2001:db8::1#5305 (a.example): response: a.example IN AAAA NOERROR 1 0 1 +E(0) (2001:db8::53)
client 192.0.2.1#5306: query: b.example IN TYPE65 -T (192.0.2.53)
`,
	"BIND/responses": `client @0x7f01 192.0.2.1#5301 (a.example): response: a.example IN A NOERROR 1 0 1 + (192.0.2.53)
client @0x7f01 192.0.2.1#5302 (a.example): view lan: response: a.example IN AAAA NOERROR 1 0 1 + (192.0.2.53)
client @0x7f01 192.0.2.1#5303 (b.example): response: b.example IN HTTPS NXDOMAIN 0 1 1 + (192.0.2.53)
`,
	"Unbound": `[1767366245] unbound[7:0] info: start of service (unbound 1.19.0).
[1767366245] unbound[7:0] info: 192.0.2.1 last-file.example. A IN NOERROR 0.1 0 50
[1767366245] unbound[7:0] info: 192.0.2.1 A.example. A IN
[1767366245] unbound[7:1] query: 2001:db8::1 a.example. AAAA IN
[1767366245] unbound[7:0] info: resolving a.example. A IN
[1767366245] unbound[7:0] info: example. always_nxdomain 192.0.2.1@5301 a.example. A IN
[1767366245] unbound[7:1] reply: 2001:db8::1 a.example. AAAA IN NOERROR 0.000000 1 62
[1767366245] unbound[7:0] info: 192.0.2.1 A.example. A IN NOERROR 0.01 0 50
[1767366245] unbound[7:0] info: 192.0.2.1 - - - FORMERR - - -
[1767366245] unbound[7:0] info: 1024.000000 2048.000000 1
[1767366245] unbound[7:0] info: 192.0.2.1 b.example. TYPE65 IN
`,
	"Unbound/options change": `[1767366245] unbound[7:0] info: 192.0.2.1 a.example. A IN NOERROR 0.1 0 50
[1767366246] unbound[8:0] info: start of service (unbound 1.19.0).
[1767366247] unbound[8:0] info: 192.0.2.1 a.example. A IN
[1767366247] unbound[8:0] info: 192.0.2.1 a.example. A IN NOERROR 0.1 0 50
[1767366248] unbound[9:0] info: start of service (unbound 1.19.0).
[1767366249] unbound[9:0] reply: 192.0.2.1 b.example. HTTPS IN NOERROR 0.1 0 50 on udp 192.0.2.53 53
`,
	"dnsmasq": `Jan  2 15:04:05 dnsmasq[7]: query[A] A.example from 192.0.2.1
Jan  2 15:04:05 dnsmasq[7]: forwarded A.example to 198.51.100.1
Jan  2 15:04:05 dnsmasq[7]: dnssec-query[DS] example to 198.51.100.1
Jan  2 15:04:05 dnsmasq[7]: gravity blocked a.example is 0.0.0.0
Jan  2 15:04:05 dnsmasq[7]: query[PTR] 1.2.0.192.in-addr.arpa from 192.0.2.1
Jan  2 15:04:05 dnsmasq[7]: UDP 9 2001:db8::1/5301 query[AAAA] a.example from 2001:db8::1
Jan  2 15:04:05: query[type=65] b.example from 192.0.2.1
`,
	"PowerDNS Recursor": `msg="Listening for queries" subsystem="config" level="0"
msg="Question" subsystem="syncres" qname="A.example" qtype="A" remote="192.0.2.1:5301"
msg="Answer" subsystem="syncres" qname="A.example" qtype="A" remote="192.0.2.1:5301"
msg="TCP question answered from packet cache" subsystem="in" qname="a.example" qtype="AAAA" remote="192.0.2.1:5302"
msg="Question answered from packet cache" subsystem="in" qname="b.example" qtype="HTTPS" remote="192.0.2.1:5303"
`,
	"PowerDNS Recursor/old": `1 [1/1] question for 'a.example|A' from 192.0.2.1:5301
1 [1/1] answer to question 'a.example|A': 1 answers, 0 additional, took 1 packets
1 [2/1] TCP question for 'a.example.|AAAA' from 192.0.2.1:5302
1 [3/1] question for 'b.example|TYPE65' from 192.0.2.1:5303
`,
	"PowerDNS Recursor/JSON": `{"level": "0", "msg": "Question", "qname": "a.example", "qtype": "A", "subsystem": "syncres"}
{"level": "0", "msg": "Answer", "qname": "a.example", "qtype": "A", "subsystem": "syncres"}
{"MESSAGE":"Question answered from packet cache","QNAME":"a.example","QTYPE":"A","__REALTIME_TIMESTAMP":"1"}
{"level": "0", "msg": "Question", "qname": "b.example", "qtype": "A", "subsystem": "syncres"}
`,
	"CoreDNS": `.:53
CoreDNS-1.15.0
linux/amd64, go1.26.0,
[INFO] 192.0.2.1:5301 - 1 "A IN a.example. udp 27 false 512" NOERROR qr,rd,ra 52 0.001s
[ERROR] plugin/errors: 2 x.example. A: read udp: i/o timeout
[INFO] 192.0.2.1:5301 - 2 "TXT CH version.bind. udp 27 false 512" NOERROR qr,rd,ra 52 0.001s
[INFO] [2001:db8::1]:5302 - 3 "AAAA IN a.example. tcp 27 true 65535" NOERROR qr,rd,ra 64 0.001s "0"
[INFO] 192.0.2.1:5303 - 4 "HTTPS IN b.example. udp 27 false 512" NXDOMAIN qr,rd,ra 27 0.001s
`,
	"CoreDNS/JSON": `{"time":"2026-01-02T15:04:05Z","level":"INFO","msg":"CoreDNS-1.15.0"}
{"level":"INFO","msg":"\"qname\":\"x.example\"","plugin":"log","qname":"a.example.","qtype":"A"}
{"level":"INFO","msg":"192.0.2.1:1 - 1 \"A IN a.example. udp 27 false 512\"","plugin":"log","qname":"a.example.","qtype":"A"}
{"level":"INFO","msg":"","plugin":"log","qname":"b.example.","qtype":"HTTPS"}
`,
	"SmartDNS": `[2026-01-02 15:04:05,000] 192.0.2.1 query a.example, type 1, time 1ms, speed: 9.1ms, result 203.0.113.1
[2026-01-02 15:04:05,000] 192.0.2.1 query m.example, type 15, time 1ms, speed: -0.1ms, result
[2026-01-02 15:04:05,000] 2001:db8::1 query A.example, type 28, result 2001:db8::2
[2026-01-02 15:04:05,000] 192.0.2.1 query b.example, type 65, time 1ms, speed: -0.1ms, group default, result soa
`,
	"Windows DNS": `DNS Server log file creation at 02.01.2026 15:04:05
Message logging key (for packets - other items use a subset of these fields):
	Field #  Information         Values
02.01.2026 15:04:05 0A1C PACKET  000001F0 UDP Rcv 192.0.2.1       0001   Q [0001   D   NOERROR] A      (1)A(7)example(0)
UDP question info at 000001F0
    Name      "(1)A(7)example(0)"
02.01.2026 15:04:05 0A1C PACKET  000001F0 UDP Snd 198.51.100.1    0002   Q [0000       NOERROR] A      (1)a(7)example(0)
02.01.2026 15:04:05 0A1C PACKET  000001F0 UDP Rcv 198.51.100.1    0002 R Q [0084 A     NOERROR] A      (1)a(7)example(0)
02.01.2026 15:04:05 0A1C PACKET  000001F0 UDP Snd 192.0.2.1       0001 R Q [8081   DR  NOERROR] A      (1)A(7)example(0)
02.01.2026 15:04:05 0A1C PACKET  000001F0 UDP Rcv 192.0.2.1       0003   U [0028       NOERROR] SOA    (7)example(0)
20260102 15:04:05 A1C PACKET  01F0 TCP Rcv 2001:db8::1  0004   Q [0001   D   NOERROR] AAAA  (1)a(7)example(0)
2026/1/2 下午 03:04:05 0A1C PACKET  000001F0 UDP Rcv 192.0.2.1       0005   Q [0001   D   NOERROR] A      (1)b(7)example(0)
`,
	"AdGuard Home": `{"T":"2026-01-02T15:04:05Z","QH":"a.example","QT":"A","QC":"IN","IP":"192.0.2.1","Result":{}}
{"T":"2026-01-02T15:04:05Z","QH":"m.example","QT":"MX","QC":"IN","IP":"192.0.2.1","Result":{}}
{"QT": "AAAA", "Result": {"Rules": [{"Text": "\"QH\":\"x.example\""}]}, "QH": "\u0061.example"}
{"T":"2026-01-02T15:04:05Z","QH":"b.example","QT":"HTTPS","QC":"IN","IP":"192.0.2.1","Result":{"IsFiltered":true}}
`,
	"activedns": `{"time":"2026-01-02T15:04:05.000Z","client":"192.0.2.1","group":"default","transport":"udp","name":"a.example","type":"A","rcode":"NOERROR","answers":["192.0.2.9"],"result":"resolved","ms":0.120}
{"time":"2026-01-02T15:04:05.000Z","client":"192.0.2.1","group":"","transport":"udp","name":"x.example","type":"A","rcode":"NOERROR","answers":[],"result":"refused","ms":0.120}
{"time":"2026-01-02T15:04:05.000Z","client":"192.0.2.1","group":"staff","transport":"udp","name":"m.example","type":"TXT","rcode":"NOERROR","answers":["\"name\":\"y.example\",\"type\":\"A\""],"result":"cached","ms":0.120}
{"time":"2026-01-02T15:04:05.000Z","client":"192.0.2.1","group":"staff","transport":"udp","name":"a.example","type":"HTTPS","rcode":"NOERROR","answers":[],"result":"blocked","ms":0.120}
{"time":"2026-01-02T15:04:05.000Z","client":"192.0.2.1","group":"default","transport":"udp","name":"b.example","type":"AAAA","rcode":"NOERROR","answers":[],"result":"steered","ms":0.120}
`,
	"Zeek": zeekHeader + `1767366245.1	53	a.example	1	T
1767366245.1	53	a.example	1	F
1767366245.1	5353	printer.local	1	T
1767366245.1	53	a.example	-	F
#close	2026-01-02-15-04-05
#fields	qtype_name	query	ts
AAAA	a.example	1767366245.1
HTTPS	b.example	1767366245.1
`,
	"Zeek/no header": `1767366245.1	C1	192.0.2.1	5301	192.0.2.53	53	udp	1	0.1	a.example	1	C_INTERNET	1	A	0	NOERROR	F	F	T	T	0	-	-	F
1767366245.1	C2	192.0.2.53	5302	198.51.100.1	53	udp	2	0.1	a.example	1	C_INTERNET	1	A	0	NOERROR	T	F	F	F	0	-	-	F
1767366245.1	C3	192.0.2.1	5303	192.0.2.53	53	udp	3	0.1	a.example	1	C_INTERNET	28	AAAA	0	NOERROR	F	F	T	T	0	-	-	F
1767366245.1	C4	192.0.2.1	5304	192.0.2.53	53	udp	4	0.1	b.example	1	C_INTERNET	65	query-65	0	NOERROR	F	F	T	T	0	-	-	F
`,
	"Zeek/JSON": `{"ts":1767366245.1,"id.resp_p":53,"trans_id":1,"query":"a.example","qtype":1,"qtype_name":"A","RD":true}
{"ts":1767366245.1,"id.resp_p":53,"trans_id":2,"query":"a.example","qtype":1,"RD":false}
{"ts":1767366245.1,"id.resp_p":53,"trans_id":3,"query":"a.example","rcode":0}
{"ts":"2026-01-02T15:04:05Z","qtype_name":"AAAA","query":"a.example"}
{"ts":1767366245.1,"query":"b.example","qtype":65.0}
`,
}

func eachLine(text string, change func(string) string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		out.WriteString(change(strings.TrimSuffix(line, "\n")) + "\n")
	}
	return out.String()
}

func encoded(e encoding.Encoding) func(string) string {
	return func(text string) string {
		out, err := e.NewEncoder().String(text)
		if err != nil {
			panic(err)
		}
		return out
	}
}

// savings are the ways in which any text file gets saved.
var savings = map[string]func(string) string{
	"clean":             func(s string) string { return s },
	"CRLF":              func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
	"CR":                func(s string) string { return strings.ReplaceAll(s, "\n", "\r") },
	"blank lines":       func(s string) string { return "\n" + strings.ReplaceAll(s, "\n", " \n\n") },
	"comments":          func(s string) string { return "# saved from x.example\n" + s + "# end\n" },
	"no final line end": func(s string) string { return strings.TrimSuffix(s, "\n") },
	"hole":              func(s string) string { return strings.Repeat("\x00", 70_000) + s },
	"byte-order mark":   encoded(unicode.UTF8BOM),
	"UTF-16":            encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
	"UTF-16BE":          encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
	"UTF-16, no mark":   encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
	"UTF-16BE, no mark": encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
	"UTF-32":            encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
}

func TestLogsAsPeopleSaveThem(t *testing.T) {
	for name, log := range logs {
		for how, save := range savings {
			t.Run(name+"/"+how, func(t *testing.T) {
				format, _, _ := strings.Cut(name, "/")
				var warnings []string
				if how == "no final line end" {
					warnings = []string{"may be cut off"}
				}
				if r := check(t, save(log), wanted, warnings...); !slices.Equal(r.Formats, []string{format}) || r.List || !r.Counted {
					t.Errorf("%+v", r.Report)
				}
			})
		}
	}
}

func TestLogsBehindAPrefix(t *testing.T) {
	prefix := func(p string) func(string) string { return func(line string) string { return p + line } }
	for how, wrap := range map[string]func(string) string{
		"syslog":    prefix("Jan  2 15:04:05 ns1 dns[7]: "),
		"localised": prefix("janv. 02 15:04:05 ns1 dns[7]: "),
		"RFC 5424":  prefix(`<30>1 2026-01-02T15:04:05.678+01:00 ns1 dns 7 - [meta sequenceId="1"] `),
		"monotonic": prefix("[   12.345678] ns1 dns[7]: "),
		"unix":      prefix("1767366245.678901 ns1 dns[7]: "),
		"OpenWrt":   prefix("Fri Jan  2 15:04:05 2026 daemon.info dns[7]: "),
		"rsyslog": func(line string) string {
			return "2026-01-02T15:04:05+00:00 ns1 dns: " + strings.ReplaceAll(line, "\t", "#011")
		},
		"journal JSON": func(line string) string {
			return fmt.Sprintf(`{"__REALTIME_TIMESTAMP":"1767366245000000","MESSAGE":%q,"_PID":"7"}`, line)
		},
	} {
		for name, log := range logs {
			t.Run(name+"/"+how, func(t *testing.T) {
				check(t, eachLine("Started the resolver.\n"+log+"Stopping it.\n", wrap), wanted)
			})
		}
	}
	check(t, eachLine(logs["CoreDNS"], func(line string) string {
		return fmt.Sprintf(`{"log":%q,"stream":"stdout"}`, line+"\n")
	}), wanted)
}

func TestLastLineCutAnywhere(t *testing.T) {
	for name, log := range logs {
		last := strings.LastIndexByte(log[:len(log)-1], '\n') + 1
		for end := last + 1; end < len(log)-1; end++ {
			r := read(t, log[:end])
			if r.err != nil || !strings.Contains(r.warnings, "cut off") || r.counts != "a.example=2" && r.counts != wanted {
				t.Errorf("%s, cut to %q: %q, %q, %v", name, log[last:end], r.counts, r.warnings, r.err)
			}
		}
	}
	check(t, "#fields\tqtype\tquery\n1\ta.example\n1\tb.exam", "a.example=1", "line 3, has no line end and may be cut off; it was not counted")
}

func bindLine(name string) string {
	return "client @0x7f01 192.0.2.1#5301 (" + name + "): query: " + name + " IN A + (192.0.2.53)\n"
}

func TestSkippedLinesAreReported(t *testing.T) {
	a := bindLine("a.example")
	many := strings.Repeat(a, 10_000) // several blocks
	long := func(n int) string { return strings.Repeat("x", n) + "\n" }
	r := check(t, many+"garbage from 192.0.2.1\n"+many+"02-Jan-2026 15:04:05.678 "+a[:60]+"\n", "a.example=20000", "2 unreadable lines skipped, the first at line 10001")
	if strings.Contains(r.warnings, "192.0.2.1") {
		t.Errorf("a client's address in %q", r.warnings)
	}
	check(t, a+long(input.MaxLine+1)+many+long(5*input.BlockSize)+a, "a.example=10002", "2 lines over 64 KiB skipped, the first at line 2")
	check(t, long(3*input.BlockSize)+a, "a.example=1", "1 line over 64 KiB skipped, at line 1")
	check(t, strings.Repeat(" ", input.MaxLine+1-len(a))+a, "a.example=1")
	check(t, a+bindLine(`x\027[2J.example`), "a.example=1", "1 query skipped whose name is no host name, at line 2")
	check(t, logs["PowerDNS Recursor/old"]+"1 question answered from packet cache tag=0 from 192.0.2.1:5301\n", wanted, "1 packet cache hit logged without its name, at line 5")
	check(t, logs["BIND"]+logs["dnsmasq"], "a.example=4 b.example=2", "holds logs of BIND and dnsmasq")
}

func TestOtherSpellingsInLogs(t *testing.T) {
	check(t, bindLine("bücher.example")+bindLine("XN--BCHER-KVA.example.")+bindLine("wpad"), "wpad=1 xn--bcher-kva.example=2")
	check(t, strings.ReplaceAll(logs["BIND"], " ", "\u00a0"), wanted)
	check(t, bindLine("a.example")+"# "+bindLine("commented.example"), "a.example=1")
}

func TestSyslogRepeats(t *testing.T) {
	const stamp, asked = "Jan  2 15:04:05 ns1 ", "query[A] a.example from 192.0.2.1"
	pair := stamp + "dnsmasq[7]: " + asked + "\n" + stamp + "last message repeated 2 times\n"
	check(t, strings.Repeat(pair, 30_000), "a.example=90000") // some pairs straddle two blocks
	check(t, pair+stamp+"dnsmasq[7]: message repeated 5 times: [ "+asked+"]\n", "a.example=8")
	check(t, pair+stamp+"cron[8]: hello\n"+stamp+"last message repeated 9 times\n", "a.example=3")
}

func TestLongLogs(t *testing.T) {
	const line = "[1767366245] unbound[7:0] info: 192.0.2.1 a.example. A IN"
	check(t, strings.Repeat(line+" NOERROR 0.1 0 50\n", maxHeldReplies+7), fmt.Sprint("a.example=", maxHeldReplies+7))
	check(t, strings.Repeat(line+"\n"+line+" NOERROR 0.1 0 50\n", 20_000), "a.example=20000")
	check(t, zeekHeader+strings.Repeat("1767366245.1\t53\ta.example\t1\tT\n", 40_000), "a.example=40000")
	check(t, strings.Repeat("Jan  2 15:04:05 ns1 sshd[7]: x.example says hello\n", 20_000)+logs["dnsmasq"], wanted)
}

func TestNothingUnderstood(t *testing.T) {
	for data, want := range map[string]string{
		"":                       "the file is empty",
		"\n\n# only a comment\n": "the file is empty",
		"Dear all,\nsee example.com today or on any other day.\nRegards\n":                             "neither a query log",
		"192.0.2.1 - - [02/Jan/2026:15:04:05 +0000] \"GET / HTTP/1.1\" 200 5 \"https://a.example/\"\n": "neither a query log",
		"15:04:05.678 IP 192.0.2.1.5301 > 192.0.2.53.53: 1+ A? a.example. (27)\n":                      "neither a query log",
		"192.0.2.1\n192.0.2.2\n":                                           "neither a query log",
		"#fields\tts\tserver_name\n1767366245.1\ta.example\n":              "neither a query log",
		"\x7fELF\x02\x01\x01\x00\x00 a.example\n":                          "binary data",
		"<!DOCTYPE html>\n<title>Not found</title>\n":                      "web page",
		"{\n \"QH\": \"a.example\",\n \"QT\": \"A\"\n}\n":                  "one object on each line",
		`[{"QH":"a.example","QT":"A"},{"QH":"b.example","QT":"A"}]` + "\n": "one object on each line",
		strings.Repeat("a", 1<<20):                                         "over 64 KiB",
		"Jan  2 15:04:05 dnsmasq[7]: started\n":                            "is query logging on?",
		"1 question answered from packet cache from 192.0.2.1\n":           "structured logging",
		"\xfd7zXZ\x00\x00":                                                 "xz",
		"a.example,b.example\nc.example,d.example\n":                       "ambiguous: columns 1 and 2",
	} {
		if r := read(t, data); r.err == nil || !strings.Contains(r.err.Error(), want) || r.counts != "" {
			t.Errorf("%.80q: %q, error %v; want %q", data, r.counts, r.err, want)
		}
	}
}

// fuzzLog runs one parser on each line, then the whole reader on the data.
func fuzzLog(f *testing.F, name string) {
	format := logFormats[slices.IndexFunc(logFormats[:], func(f format) bool { return f.name == name })]
	for key, log := range logs {
		if strings.HasPrefix(key, name) {
			f.Add([]byte(log))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var p parser
		for line := range bytes.SplitSeq(data, []byte{'\n'}) {
			before := string(line)
			if e := format.parse(&p, line); e.name != nil && e.kind != query && e.kind != reply || string(line) != before {
				t.Errorf("%q became %q, with event %v", before, line, e)
			}
		}
		checkAnyInput(t, data)
	})
}

func checkAnyInput(t *testing.T, data []byte) {
	r := read(t, string(data))
	if r.err != nil && r.counts != "" {
		t.Errorf("counted %q, and failed with %v", r.counts, r.err)
	}
	if strings.Trim(r.counts, "abcdefghijklmnopqrstuvwxyz0123456789-_.= ") != "" {
		t.Errorf("names %q", r.counts)
	}
	if text := r.warnings + fmt.Sprint(r.err); strings.ContainsFunc(text, func(r rune) bool { return r < ' ' && r != '\n' }) {
		t.Errorf("control characters in %q", text)
	}
}

func FuzzBIND(f *testing.F)      { fuzzLog(f, "BIND") }
func FuzzUnbound(f *testing.F)   { fuzzLog(f, "Unbound") }
func FuzzDnsmasq(f *testing.F)   { fuzzLog(f, "dnsmasq") }
func FuzzPowerDNS(f *testing.F)  { fuzzLog(f, "PowerDNS Recursor") }
func FuzzCoreDNS(f *testing.F)   { fuzzLog(f, "CoreDNS") }
func FuzzSmartDNS(f *testing.F)  { fuzzLog(f, "SmartDNS") }
func FuzzWindows(f *testing.F)   { fuzzLog(f, "Windows DNS") }
func FuzzAdGuard(f *testing.F)   { fuzzLog(f, "AdGuard Home") }
func FuzzActiveDNS(f *testing.F) { fuzzLog(f, "activedns") }
func FuzzZeek(f *testing.F)      { fuzzLog(f, "Zeek") }

func TestWindowsNamesWithDots(t *testing.T) {
	check(t, `1/2/2026 3:04:05 PM 0A1C PACKET  01F0 UDP Rcv 192.0.2.1  0001   Q [0001   D   NOERROR] A      .A.example.
1/2/2026 3:04:05 PM 0A1C PACKET  01F0 UDP Snd 192.0.2.1  0001 R Q [8081   DR  NOERROR] A      .A.example.
1/2/2026 3:04:05 PM 0A1C PACKET  01F0 UDP Rcv 192.0.2.1  0002   Q [0001   D   NOERROR] NS     .
1/2/2026 3:04:05 PM 0A1C PACKET  01F0 UDP Rcv 192.0.2.1  0003   Q [0001   D   NOERROR] AAAA   a.example.
1/2/2026 3:04:05 PM 0A1C PACKET  01F0 UDP Rcv 192.0.2.1  0004   Q [0001   D   NOERROR] A      .b.example.
`, wanted)
}
