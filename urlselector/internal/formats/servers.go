package formats

import "bytes"

// bind reads the queries category, and the responses category of BIND 9.20:
//
//	client @0x7f 192.0.2.1#4321 (a.example): view v: query: a.example IN A +E(0) (192.0.2.53)
//	client @0x7f 192.0.2.1#4321 (a.example): response: a.example IN A NOERROR 1 0 0 + (192.0.2.53)
func (p *parser) bind(line []byte) event {
	k := query
	rest, ok := after(line, "query: ")
	if !ok {
		rest, ok = after(line, "): ")
		if !ok {
			return bindWithoutQuestion(line)
		}
		k = reply
		rest, ok = after(rest, "response: ")
		if !ok {
			return bindWithoutQuestion(line)
		}
	}
	name, rest := word(rest)
	// Nearly every line is one of these, and needs no more splitting.
	if k == query && len(name) > 0 && (hasPrefix(rest, "IN A +") || hasPrefix(rest, "IN AAAA +") || hasPrefix(rest, "IN HTTPS +")) {
		return event{name, query}
	}
	class, rest := word(rest)
	qtype, rest := word(rest)
	if !isClass(class) || len(rest) == 0 {
		if contains(line, "client ") {
			return event{kind: unreadable}
		}
		return event{}
	}
	if hasPrefix(rest, "response: ") { // as Infoblox logs them
		k = reply
	}
	return p.asked(k, name, qtype)
}

func bindWithoutQuestion(line []byte) event {
	rest, ok := after(line, "client @0x")
	if !ok {
		return event{}
	}
	// Other categories start the same way, and have more to say.
	if _, text, _ := bytes.Cut(rest, []byte(": ")); len(text) > len("query: ") {
		return event{kind: message}
	}
	return event{kind: unreadable}
}

// unbound reads log-queries and log-replies. With log-tag-queryreply, "query"
// and "reply" stand in place of "info".
//
//	[1700000000] unbound[1:0] info: 192.0.2.1 a.example. A IN
//	[1700000000] unbound[1:0] info: 192.0.2.1 a.example. A IN NOERROR 0.000667 0 50
func (p *parser) unbound(line []byte) event {
	rest, ok := after(line, "] ")
	for ; ok; rest, ok = after(rest, "] ") {
		switch level, text := word(rest); string(level) {
		case "info:", "query:", "reply:":
			return p.unboundMessage(text)
		}
	}
	return event{}
}

func (p *parser) unboundMessage(text []byte) event {
	client, rest := word(text)
	if !looksLikeAddress(client) {
		if hasPrefix(text, "start of service") {
			return event{kind: restart}
		}
		if contains(text, "query: ") { // BIND, behind a prefix like Unbound's
			return event{}
		}
		return event{kind: message}
	}
	name, rest := word(rest)
	qtype, rest := word(rest)
	class, rest := word(rest)
	switch {
	case string(name) == "-": // the reply to a malformed query
		return event{kind: message}
	case !isClass(class):
		return event{kind: unreadable}
	case len(rest) > 0:
		return p.asked(reply, name, qtype)
	}
	return p.asked(query, name, qtype)
}

func looksLikeAddress(text []byte) bool {
	if len(text) > 0 && isDigit(text[0]) && bytes.Count(text, []byte{'.'}) == 3 {
		return true
	}
	return bytes.Count(text, []byte{':'}) >= 2
}

// dnsmasq reads log-queries, plain or extra, and so Pi-hole's log:
//
//	dnsmasq[1]: query[A] a.example from 192.0.2.1
func (p *parser) dnsmasq(line []byte) event {
	rest, ok := after(line, "query[")
	if !ok || contains(line, "dnssec-query[") {
		if contains(line, "dnsmasq[") && !contains(line, "query: ") {
			return event{kind: message}
		}
		return event{}
	}
	qtype, rest, _ := bytes.Cut(rest, []byte("] "))
	name, rest := word(rest)
	if !hasPrefix(rest, "from ") {
		return event{kind: unreadable}
	}
	return p.asked(query, name, qtype)
}

// powerDNS reads the Recursor's log with quiet=no, structured or not:
//
//	msg="Question" subsystem="syncres" qname="a.example" qtype="A" remote="192.0.2.1:4321"
//	{"msg": "Question", "qname": "a.example", "qtype": "A"}
//	1 [1/1] question for 'a.example|A' from 192.0.2.1:4321
//	1 question answered from packet cache tag=0 from 192.0.2.1:4321
func (p *parser) powerDNS(line []byte) event {
	if msg, ok := between(line, `msg="`, `"`); ok && contains(line, `" subsystem="`) || isPowerDNSQuestion(msg) {
		name, _ := between(line, `qname="`, `"`)
		qtype, _ := between(line, `qtype="`, `"`)
		return p.powerDNSMessage(msg, name, qtype)
	}
	if object, ok := jsonObject(line); ok {
		// The journal's backend spells the keys in capitals.
		for _, keys := range [...][3]string{{`"msg"`, `"qname"`, `"qtype"`}, {`"MESSAGE"`, `"QNAME"`, `"QTYPE"`}} {
			if msg := jsonValue(object, keys[0]); isPowerDNSQuestion(msg) || len(msg) > 0 && contains(object, `"subsystem"`) {
				return p.powerDNSMessage(msg, jsonValue(object, keys[1]), jsonValue(object, keys[2]))
			}
		}
	}
	if rest, ok := after(line, "question for '"); ok {
		question, _, whole := bytes.Cut(rest, []byte("' from "))
		if i := bytes.LastIndexByte(question, '|'); whole && i >= 0 {
			return p.asked(query, question[:i], question[i+1:])
		}
		return event{kind: unreadable}
	}
	switch {
	case contains(line, "uestion answered from packet cache"):
		return event{kind: nameless}
	case contains(line, "answer to question '"):
		return event{kind: message}
	}
	return event{}
}

func isPowerDNSQuestion(msg []byte) bool {
	return string(msg) == "Question" || string(msg) == "TCP question" || isPowerDNSCacheHit(msg)
}

func isPowerDNSCacheHit(msg []byte) bool {
	return bytes.HasSuffix(msg, []byte("uestion answered from packet cache"))
}

func (p *parser) powerDNSMessage(msg, name, qtype []byte) event {
	switch {
	case !isPowerDNSQuestion(msg):
		return event{kind: message}
	case isPowerDNSCacheHit(msg) && (len(name) == 0 || string(name) == "(empty)"):
		return event{kind: nameless}
	}
	return p.asked(query, name, qtype)
}

// coreDNS reads the log plugin's common and combined formats, and -log-format=json:
//
//	[INFO] 192.0.2.1:4321 - 7 "A IN a.example. udp 34 false 512" NOERROR qr,rd,ra 66 0.001s
//	{"plugin":"log","qname":"a.example.","qtype":"A"}
func (p *parser) coreDNS(line []byte) event {
	if object, ok := jsonObject(line); ok && len(jsonValue(object, `"level"`)) > 0 {
		if string(jsonValue(object, `"plugin"`)) == "log" {
			return p.asked(query, jsonValue(object, `"qname"`), jsonValue(object, `"qtype"`))
		}
		if !contains(object, `"qname"`) {
			return event{kind: message}
		}
	}
	for rest, ok := after(line, `"`); ok; rest, ok = after(rest, `"`) {
		qtype, request := word(rest)
		class, request := word(request)
		if !isClass(class) {
			continue
		}
		if name, request := word(request); contains(request, `"`) {
			return p.asked(query, name, qtype)
		}
		return event{kind: unreadable}
	}
	if rest, ok := after(line, "[INFO] "); ok {
		if client, _ := word(rest); looksLikeAddress(client) {
			return event{kind: unreadable}
		}
	}
	for _, start := range [...]string{"[INFO] ", "[WARNING] ", "[ERROR] ", "[DEBUG] ", "CoreDNS-", "maxprocs: "} {
		if hasPrefix(line, start) {
			return event{kind: message}
		}
	}
	// The banner: a line for each server block, and one for the platform.
	if block, _ := word(line); contains(block, ".:") || contains(line, ", go1.") {
		return event{kind: message}
	}
	return event{}
}

// smartDNS reads the audit log:
//
//	[2026-01-02 15:04:05,000] 192.0.2.1 query a.example, type 1, time 1ms, speed: 9.1ms, result 203.0.113.1
func (p *parser) smartDNS(line []byte) event {
	rest, ok := after(line, "query ")
	if !ok {
		return event{}
	}
	name, rest := word(rest)
	name, comma := bytes.CutSuffix(name, []byte{','})
	if !comma || !hasPrefix(rest, "type ") {
		return event{}
	}
	qtype, _, whole := bytes.Cut(rest[len("type "):], []byte{','})
	if !whole {
		return event{kind: unreadable}
	}
	return p.asked(query, name, qtype)
}

// windows reads the DNS Server's debug log. A query sent is the server's own,
// and so is the response received.
//
//	3/4/2026 9:59:50 AM 0FE0 PACKET  000002C5 UDP Rcv 192.0.2.1  4615   Q [0001   D   NOERROR] A      (1)a(7)example(0)
//	3/4/2026 9:59:50 AM 0FE0 PACKET  000002C5 UDP Snd 192.0.2.1  4615 R Q [8081   DR  NOERROR] A      (1)a(7)example(0)
func (p *parser) windows(line []byte) event {
	rest, ok := after(line, "PACKET ")
	if !ok {
		for _, start := range [...]string{"DNS Server log file", "Message logging key", "Log file wrap", "UDP question", "UDP response", "TCP question", "TCP response"} {
			if hasPrefix(line, start) {
				return event{kind: message}
			}
		}
		return event{}
	}
	packet, question, _ := bytes.Cut(rest, []byte("] "))
	received := contains(packet, "P Rcv ")
	if !received && !contains(packet, "P Snd ") {
		return event{}
	}
	qtype, labels := word(bytes.TrimLeft(question, " "))
	name := p.windowsName(bytes.TrimLeft(labels, " "))
	if name == nil {
		return event{kind: unreadable}
	}
	response := contains(packet, " R Q [")
	switch {
	case !contains(packet, " Q [") || response == received:
		return event{kind: message}
	case response:
		return p.asked(reply, name, qtype)
	}
	return p.asked(query, name, qtype)
}

// windowsName turns (1)a(7)example(0) into a.example. It also takes .a.example., which
// is what scripts make of that. It returns nil for a name that is cut short.
func (p *parser) windowsName(labels []byte) []byte {
	if !bytes.HasSuffix(labels, []byte("(0)")) {
		if !bytes.HasSuffix(labels, []byte{'.'}) || hasPrefix(labels, "(") {
			return nil
		}
		if len(labels) > 1 {
			return bytes.TrimPrefix(labels, []byte{'.'})
		}
		return labels
	}
	p.scratch = p.scratch[:0]
	for rest, ok := after(labels, ")"); ok && len(rest) > 0; rest, ok = after(rest, ")") {
		label, _, _ := bytes.Cut(rest, []byte{'('})
		p.scratch = append(append(p.scratch, label...), '.')
		rest = rest[len(label):]
	}
	if len(p.scratch) == 0 {
		return []byte{'.'}
	}
	return p.scratch
}

// adGuard reads AdGuard Home's querylog.json:
//
//	{"T":"2026-01-02T15:04:05Z","QH":"a.example","QT":"A","QC":"IN","IP":"192.0.2.1"}
func (p *parser) adGuard(line []byte) event {
	if !contains(line, `"QH"`) {
		return event{}
	}
	object, ok := jsonObject(line)
	if !ok {
		return event{kind: unreadable}
	}
	name := jsonValue(object, `"QH"`)
	if len(name) == 0 { // the root
		name = []byte{'.'}
	}
	return p.asked(query, name, jsonValue(object, `"QT"`))
}
