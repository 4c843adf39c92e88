package formats

// activeDNS reads our own query log:
//
//	{"time":"2026-01-02T03:04:05.678Z","client":"192.0.2.1","group":"default","transport":"udp","name":"a.example","type":"A","result":"cached"}
func (p *parser) activeDNS(line []byte) event {
	object, whole := jsonObject(line)
	switch {
	case !contains(line, `"transport"`) || !contains(line, `"group"`):
		return event{}
	case !whole:
		return event{kind: unreadable}
	case string(jsonValue(object, `"result"`)) == "refused": // strangers must not choose what is measured
		return event{kind: query}
	}
	return p.asked(query, jsonValue(object, `"name"`), jsonValue(object, `"type"`))
}
