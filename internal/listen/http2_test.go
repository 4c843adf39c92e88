package listen

import (
	"bytes"
	"crypto/tls"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/activedns/activedns/internal/listen/listentest"
	"github.com/activedns/activedns/internal/testenv"
)

var onlyHTTP2 = []string{"http2"}

// framed is a client that writes its own frames.
type framed struct {
	*rig
	*http2.Framer
	conn net.Conn
}

func (r *rig) frame(settings ...http2.Setting) *framed {
	conn := must(tls.Dial("tcp", r.Addr().String(), listentest.TLS("h2")))
	r.Cleanup(func() { _ = conn.Close() })
	f := &framed{r, http2.NewFramer(conn, conn), conn}
	f.ReadMetaHeaders = hpack.NewDecoder(headerTable, nil)
	_, _ = io.WriteString(conn, http2.ClientPreface)
	_, _ = conn.SetDeadline(time.Now().Add(time.Minute)), f.WriteSettings(settings...)
	return f
}

func (f *framed) open(id uint32) {
	var block bytes.Buffer
	for _, field := range []string{":method POST", ":scheme https", ":path " + dohPath} {
		name, value, _ := strings.Cut(field, " ")
		_ = hpack.NewEncoder(&block).WriteField(hpack.HeaderField{Name: name, Value: value})
	}
	_ = f.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block.Bytes()[:1]})
	_ = f.WriteContinuation(id, true, block.Bytes()[1:])
}

func (f *framed) post(id uint32, query []byte) {
	f.open(id)
	_, _ = f.WriteData(id, false, query[:3]), f.WriteDataPadded(id, true, query[3:], make([]byte, 9))
}

// next skips frames of other kinds.
func next[F http2.Frame](f *framed) F {
	f.Helper()
	for {
		frame, err := f.ReadFrame()
		if err != nil {
			f.Fatalf("no %T came: %v", *new(F), err)
		}
		if wanted, ok := frame.(F); ok {
			return wanted
		}
	}
}

func TestHTTP2KeepsToTheClientsWindows(t *testing.T) {
	each(t, onlyHTTP2, nil, func(r *rig) {
		const step = 1000
		f := r.frame(http2.Setting{ID: http2.SettingInitialWindowSize, Val: step})
		f.post(1, large)
		f.post(3, large)
		allowed, got := map[uint32]int{0: firstWindow, 1: step, 3: step}, map[uint32]int{}
		for ended := 0; ended < 2; {
			data := next[*http2.DataFrame](f)
			for _, id := range []uint32{0, data.StreamID} {
				got[id] += len(data.Data())
				if got[id] > allowed[id] {
					t.Fatalf("stream %d got %d bytes of a window of %d", id, got[id], allowed[id])
				}
				if got[id] == allowed[id] {
					allowed[id] += step
					_ = f.WriteWindowUpdate(id, step)
				}
			}
			if data.StreamEnded() {
				ended++
			}
		}
		if got[1] < 60_000 || got[1] != got[3] {
			t.Errorf("the replies have %v bytes", got)
		}
	})
}

func TestHTTP2BoundsStreamsThatAreOpenOrReset(t *testing.T) {
	each(t, onlyHTTP2, func(s *Settings, _ *Service) { s.MaxStreams = 2 }, func(r *rig) {
		f := r.frame()
		f.open(1)
		f.open(3)
		f.open(5)
		if reset := next[*http2.RSTStreamFrame](f); reset.StreamID != 5 || reset.ErrCode != http2.ErrCodeRefusedStream {
			t.Errorf("a third stream gets %v", reset)
		}
		_ = f.WriteRSTStream(1, http2.ErrCodeCancel)
		for id := uint32(7); id < 7+2*(maxOwn+1); id += 2 {
			f.post(id, slow)
			_ = f.WriteRSTStream(id, http2.ErrCodeCancel)
		}
		if status := next[*http2.MetaHeadersFrame](f).PseudoValue("status"); status != "503" || r.waiting.Load() > maxOwn {
			t.Errorf("past the bound the status is %s, with %d queries in progress", status, r.waiting.Load())
		}
	})
}

func TestHTTP2EndsWhatAsksNothing(t *testing.T) {
	each(t, onlyHTTP2, func(s *Settings, _ *Service) { s.Read, s.Idle = 2*time.Second, 300*time.Millisecond }, func(r *rig) {
		for _, begun := range []bool{false, true} {
			f := r.frame()
			if begun {
				f.open(1)
			}
			testenv.Eventually(t, "a client that only pings to be closed", func() bool {
				_ = f.WritePing(false, [8]byte{})
				_, err := f.ReadFrame()
				return err != nil
			})
		}
	})
}

func TestHTTP2SendsNewRequestsAwayWhileItCloses(t *testing.T) {
	each(t, onlyHTTP2, nil, func(r *rig) {
		f := r.frame()
		f.post(1, slow)
		testenv.Eventually(t, "the slow query", func() bool { return r.waiting.Load() == 1 })
		go r.Close()
		testenv.Eventually(t, "the closing", r.closing.Load)
		f.post(3, quick)
		if away := next[*http2.GoAwayFrame](f); away.LastStreamID != 1 || away.ErrCode != http2.ErrCodeNo {
			t.Errorf("it sends %v", away)
		}
		r.release()
		if data := next[*http2.DataFrame](f); data.StreamID != 1 {
			t.Errorf("it answers %v", data)
		}
	})
}

// The rig checks that all memory is let go afterwards.
func TestHTTP2OutlivesAnyOrderOfFrames(t *testing.T) {
	each(t, onlyHTTP2, nil, func(r *rig) {
		dice := rand.New(rand.NewPCG(1, 2))
		for range 60 {
			f, id := r.frame(http2.Setting{ID: http2.SettingInitialWindowSize, Val: dice.Uint32N(3) * 40_000}), uint32(1)
			go func() { _, _ = io.Copy(io.Discard, f.conn) }()
			for range 60 {
				id += 2 * dice.Uint32N(2)
				[]func(){
					func() { f.post(id, large) }, func() { f.post(id+2, quick) }, func() { f.open(id + 2) },
					func() { _ = f.WriteRSTStream(id, http2.ErrCodeCancel) }, func() { _ = f.WriteWindowUpdate(id*dice.Uint32N(2), 30_000) },
					func() {
						for piece := range slices.Chunk(make([]byte, dice.IntN(90_000)), minFrame) {
							_ = f.WriteData(id, false, piece)
						}
					},
				}[dice.IntN(6)]()
			}
			_ = f.conn.Close()
		}
		r.ask(r.dial(member), quick)
	})
}
