package formats

import (
	"strings"
	"testing"

	dnstap "github.com/dnstap/golang-dnstap"
	framestream "github.com/farsightsec/golang-framestream"
	"github.com/miekg/dns"
	"google.golang.org/protobuf/proto"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// frame leaves the DNS message out if name is empty.
func frame(kind dnstap.Message_Type, name string, qtype uint16) []byte {
	m := &dnstap.Message{Type: &kind}
	if name != "" {
		m.QueryMessage = must(new(dns.Msg).SetQuestion(name, qtype).Pack())
	}
	if kind == dnstap.Message_CLIENT_RESPONSE {
		m.QueryMessage, m.ResponseMessage = nil, m.QueryMessage
	}
	return must(proto.Marshal(&dnstap.Dnstap{Type: dnstap.Dnstap_MESSAGE.Enum(), Message: m}))
}

func frameStream(frames ...[]byte) string {
	var out strings.Builder
	w := must(framestream.NewWriter(&out, &framestream.WriterOptions{ContentTypes: [][]byte{dnstap.FSContentType}}))
	for _, f := range frames {
		must(w.WriteFrame(f))
	}
	must(0, w.Close())
	return out.String()
}

var (
	tapQueries = frameStream(
		frame(dnstap.Message_CLIENT_QUERY, "A.example.", dns.TypeA),
		frame(dnstap.Message_RESOLVER_QUERY, "a.example.", dns.TypeA),
		frame(dnstap.Message_CLIENT_RESPONSE, "A.example.", dns.TypeA),
		frame(dnstap.Message_CLIENT_QUERY, "m.example.", dns.TypeMX),
		frame(dnstap.Message_CLIENT_QUERY, "a.example.", dns.TypeAAAA),
		frame(dnstap.Message_CLIENT_QUERY, "b.example.", dns.TypeHTTPS),
	)
	tapResponses = frameStream(frame(dnstap.Message_CLIENT_RESPONSE, "c.example.", dns.TypeA))
)

func TestDnstap(t *testing.T) {
	check(t, tapQueries, wanted)
	check(t, tapQueries+tapResponses, wanted+" c.example=1")
	check(t, tapQueries[:len(tapQueries)-20], "a.example=2", "cut off; kept the 5 frames")
	good := frame(dnstap.Message_CLIENT_QUERY, "a.example.", dns.TypeA)
	check(t, frameStream(good, []byte("junk"), make([]byte, maxFrame+1), good), "a.example=2", "2 unreadable frames skipped, the first at frame 2")
	if r := read(t, frameStream(frame(dnstap.Message_CLIENT_QUERY, "", 0))); r.err == nil || !strings.Contains(r.err.Error(), "full") {
		t.Errorf("without messages: %v", r.err)
	}
}

func FuzzDnstap(f *testing.F) {
	f.Add([]byte(tapQueries + tapResponses))
	f.Fuzz(checkAnyInput)
}
