package formats

import (
	"bytes"
	"fmt"
	"runtime"
	"strings"
	"sync"

	"github.com/activedns/activedns/urlselector/internal/hostname"
	"github.com/activedns/activedns/urlselector/internal/input"
	"github.com/activedns/activedns/urlselector/internal/tally"
)

// maxWorkers is as many parsers as one reader and one counter can keep busy.
const maxWorkers = 4

// startsAsLog reports whether a file's first block holds a query or Zeek's header.
func startsAsLog(head []byte) bool {
	var p parser
	for len(head) > 0 {
		var line []byte
		line, head = input.CutLine(head)
		if e, _, _ := p.line(line); e.kind > message || hasPrefix(line, zeekFields+"\tts\t") {
			return true
		}
	}
	return false
}

// step is an event whose effect depends on the lines before it. Its name has
// been through hostname.
type step struct {
	event
	format int
	times  uint64
}

// block is what some lines of a log come to. Blocks are parsed in parallel,
// then counted in order.
type block struct {
	parser
	names   []byte       // holds the names of queries and steps
	queries []tally.Item // plain queries, which is nearly everything
	steps   []step
	last    step // the last line, in case syslog says that it came again
	lines   int64
	flaws   flaws
	known   int    // a format that some line belongs to
	unended []byte // the stream's last line, if it has no line end
}

func (b *block) parse(text []byte) {
	*b = block{
		parser: b.parser, names: b.names[:0], queries: b.queries[:0], steps: b.steps[:0],
		last: step{event: event{kind: again}}, known: noFormat,
	}
	// Lines copied from a web page or a mail hold no-break spaces.
	if bytes.IndexByte(text, 0xc2) >= 0 {
		text = bytes.ReplaceAll(text, []byte("\u00a0"), []byte{' '})
	}
	end := bytes.LastIndexByte(text, '\n') + 1
	text, b.unended = text[:end], text[end:]
	for len(text) > 0 {
		var line []byte
		line, text = input.CutLine(text)
		b.lines++
		if line == nil {
			b.flaws.note(longLine, b.lines)
		} else if len(line) > 0 {
			b.add(b.line(line))
		}
	}
}

func (b *block) add(e event, format int, times uint64) {
	switch e.kind {
	case unreadable:
		b.flaws.note(unreadableLine, b.lines)
	case nameless:
		b.flaws.note(namelessHit, b.lines)
	case again:
		b.steps = append(b.steps, step{b.last.event, b.last.format, times})
		return
	case message, restart:
		b.known = min(b.known, format)
	}
	if e.name != nil {
		e.name = b.spell(e.name)
	}
	b.last.event, b.last.format = e, format
	if e.kind < query {
		return
	}
	if e.kind == query && times == 1 {
		if e.name != nil {
			b.queries = append(b.queries, tally.Item{Name: e.name, Hash: tally.Hash(e.name)})
		}
		// One step without a name stands for a whole run of plain queries.
		if n := len(b.steps); n > 0 && b.steps[n-1].kind == query && b.steps[n-1].format == format {
			return
		}
		e.name = nil
	}
	b.steps = append(b.steps, step{e, format, times})
}

// spell returns nil for what is no host name.
func (b *block) spell(name []byte) []byte {
	start := len(b.names)
	var ok bool
	b.names, ok = hostname.Append(b.names, name)
	if ok {
		return b.names[start:]
	}
	if string(name) != "." {
		b.flaws.note(oddName, b.lines)
	}
	return nil
}

// logReading is the part of reading a log that goes in order.
type logReading struct {
	*reading
	replies [noFormat]replies
	found   [noFormat]bool
	known   int
	last    step
}

// readLog counts a log's queries. It returns a format that some line belongs
// to, even if none is a query.
func (r *reading) readLog(head []byte, text *input.Text) (known string) {
	l := &logReading{reading: r, known: noFormat}
	// Zeek's rows depend on the header before them, so one parser reads them all.
	workers := min(runtime.GOMAXPROCS(0), maxWorkers)
	if contains(head, zeekFields) || len(head) < input.BlockSize/2 {
		workers = 1
	}
	first := &block{parser: parser{typed: r.typed}}
	first.parse(head)
	l.count(first)

	// A worker takes the next lines and a place in the queue for counting, so
	// its block stays in its own core's cache throughout.
	var reader sync.Mutex
	queue := make(chan struct{})
	close(queue)
	work := func(b *block, buffer []byte) {
		for {
			reader.Lock()
			lines := text.Next(buffer)
			turn, done := queue, make(chan struct{})
			if len(lines) == 0 {
				reader.Unlock()
				return
			}
			queue = done
			reader.Unlock()
			if workers > 1 {
				b.columns = zeekColumns{}
			}
			b.parse(lines)
			<-turn
			l.count(b)
			close(done)
		}
	}
	var others sync.WaitGroup
	for range workers - 1 {
		others.Go(func() { work(&block{parser: parser{typed: r.typed}}, make([]byte, input.BlockSize)) })
	}
	work(first, make([]byte, input.BlockSize))
	others.Wait()
	return l.finish()
}

func (l *logReading) count(b *block) {
	l.counts.AddAll(b.queries)
	for _, s := range b.steps {
		if s.kind == again {
			s.event, s.format = l.last.event, l.last.format
		}
		l.apply(s)
	}
	if b.last.kind != again {
		l.last = b.last
		l.last.name = bytes.Clone(b.last.name)
	}
	l.flaws.merge(&b.flaws, l.lines)
	l.lines += b.lines
	l.known = min(l.known, b.known)
	if len(b.unended) > 0 {
		l.countUnended(b)
	}
}

func (l *logReading) apply(s step) {
	switch s.kind {
	case query:
		l.found[s.format] = true
		l.replies[s.format].sawQuery()
		if s.name != nil {
			l.counts.Add(s.name, s.times, 0)
		}
	case reply:
		l.found[s.format] = true
		if s.name != nil {
			l.replies[s.format].hold(s.name, s.times, l.counts)
		}
	case restart:
		l.replies[s.format].settle(l.counts)
	}
}

// countUnended takes a last line that has no line end. An editor may have
// saved it so, or the server may be in the middle of writing it.
func (l *logReading) countUnended(b *block) {
	line, _ := input.CutLine(b.unended)
	l.lines++
	if line == nil {
		l.flaws.note(longLine, l.lines)
		return
	}
	if len(line) == 0 || line[0] == '#' {
		return
	}
	e, format, times := b.line(line)
	if e.kind == message {
		l.known = min(l.known, format)
	}
	outcome := "was not counted"
	if (e.kind == query || e.kind == reply) && l.looksWhole(line, e, format) {
		e.name, _ = hostname.Append(nil, e.name)
		l.apply(step{e, format, times})
		outcome = "was read as it stands"
	}
	l.notes = append(l.notes, fmt.Sprintf("the last line, line %d, has no line end and may be cut off; it %s", l.lines, outcome))
}

func (l *logReading) looksWhole(line []byte, e event, format int) bool {
	if ends := logFormats[format].ends; ends != "" && strings.IndexByte(ends, line[len(line)-1]) < 0 {
		return false
	}
	if len(e.name) > 0 && bytes.HasSuffix(line, e.name) {
		return false
	}
	// Unbound's reply, cut short, reads like a query.
	return e.kind == reply || l.replies[format].withQueries || len(l.replies[format].times) == 0
}

func (l *logReading) finish() (known string) {
	for i, f := range logFormats {
		l.replies[i].settle(l.counts)
		if l.found[i] {
			l.formats = append(l.formats, f.name)
		}
	}
	l.counted = true
	if len(l.formats) > 1 {
		l.notes = append(l.notes, "holds logs of "+strings.Join(l.formats, " and ")+"; if one forwards to another, those queries count twice")
	}
	if l.known == noFormat {
		return ""
	}
	return logFormats[l.known].name
}
