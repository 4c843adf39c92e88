package formats

import (
	"bytes"
	"slices"
)

const zeekFields = "#fields"

// zeekColumns is what the last #fields line said. A column that is absent is -1.
type zeekColumns struct {
	separator                  byte
	count                      int // zero before any #fields line
	name, qtype, port, recurse int
}

// zeek reads dns.log, as a table or as JSON.
func (p *parser) zeek(line []byte) event {
	if object, ok := jsonObject(line); ok {
		return p.zeekJSON(object)
	}
	if bytes.IndexByte(line, '\t') < 0 && contains(line, "#011") { // a tab, as rsyslog writes it
		line = bytes.ReplaceAll(line, []byte("#011"), []byte{'\t'})
	}
	if rest, ok := after(line, zeekFields); ok && len(rest) > 1 {
		return p.zeekHeader(rest)
	}
	c := p.columns
	if c.count > 0 && len(p.split(line, c.separator)) == c.count && !contains(p.cells[0], "#types") {
		p.cells[0] = p.cells[0][bytes.LastIndexByte(p.cells[0], ' ')+1:] // without any syslog prefix
		return p.zeekQuery(cell(p.cells, c.name), cell(p.cells, c.qtype), cell(p.cells, c.port), cell(p.cells, c.recurse))
	}
	if c.count == 0 && contains(line, "\tC_INTERNET\t") {
		// tail and grep lose the header. These are the stock columns, counted
		// from the class.
		cells := p.split(line, '\t')
		class := slices.IndexFunc(cells, func(c []byte) bool { return string(c) == "C_INTERNET" })
		if class >= 2 && class+2 < len(cells) {
			return p.zeekQuery(cells[class-2], cells[class+1], cell(cells, class-6), cell(cells, class+7))
		}
	}
	if c.count > 0 && len(p.cells) > 1 && !contains(p.cells[0], "#") {
		return event{kind: unreadable}
	}
	return event{}
}

// zeekHeader takes what follows "#fields", starting with a separator.
func (p *parser) zeekHeader(fields []byte) event {
	separator := fields[0]
	cells := p.split(fields[1:], separator)
	find := func(name string) int {
		return slices.IndexFunc(cells, func(c []byte) bool { return string(c) == name })
	}
	p.columns = zeekColumns{separator, len(cells), find("query"), find("qtype"), find("id.resp_p"), find("RD")}
	if p.columns.qtype < 0 {
		p.columns.qtype = find("qtype_name")
	}
	if p.columns.name < 0 || p.columns.qtype < 0 {
		p.columns = zeekColumns{}
		return event{kind: unreadable}
	}
	return event{kind: restart}
}

func (p *parser) zeekJSON(object []byte) event {
	qtype := jsonValue(object, `"qtype"`)
	if qtype == nil {
		qtype = jsonValue(object, `"qtype_name"`)
	}
	name := jsonValue(object, `"query"`)
	switch {
	case name != nil && qtype != nil:
		return p.zeekQuery(name, qtype, jsonValue(object, `"id.resp_p"`), jsonValue(object, `"RD"`))
	case contains(object, `"trans_id"`):
		return event{kind: message}
	}
	return event{}
}

// zeekQuery leaves out what Zeek sees on the wire besides clients' queries.
func (p *parser) zeekQuery(name, qtype, port, recurse []byte) event {
	switch string(port) {
	case "137", "5353", "5355": // NetBIOS, multicast DNS and LLMNR
		return event{kind: message}
	}
	// No type: only the response was seen. No RD: a resolver asks an authority.
	if string(qtype) == "-" || string(name) == "-" || string(recurse) == "F" || string(recurse) == "false" {
		return event{kind: message}
	}
	if string(name) == "(empty)" || len(name) == 0 {
		name = []byte{'.'}
	}
	return p.asked(query, name, qtype)
}

func (p *parser) split(line []byte, separator byte) [][]byte {
	p.cells = p.cells[:0]
	start := 0
	for i, c := range line {
		if c == separator {
			p.cells = append(p.cells, line[start:i])
			start = i + 1
		}
	}
	p.cells = append(p.cells, line[start:])
	return p.cells
}

// cell returns nil for a column that the row lacks.
func cell(cells [][]byte, column int) []byte {
	if column < 0 || column >= len(cells) {
		return nil
	}
	return cells[column]
}
