package transfer

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

const secret = "//8gc2VjcmV0"

var testKey = Key{"k.", dns.HmacSHA256, "\xff\xff secret"}

var keyFiles = map[string]string{
	"key \"k\" {\n\talgorithm hmac-sha256;\n\tsecret \"" + secret + "\";\n};\n":                "",
	"# ours\nKEY K. { /* a\nb */ secret \"//8g c2VjcmV0\"; // c\n algorithm \"HMAC-SHA256\" }": "",
	`key k { algorithm hmac-sha256; secret "` + secret + `"; }; key l { }`:                     "more than one key",
	`key k { algorithm gss-tsig; secret "` + secret + `"; };`:                                  "algorithm must be",
	`key k { algorithm hmac-sha256; secret "` + secret + `!"; };`:                              "not base64",
	`key "a..b" { algorithm hmac-sha256; secret "` + secret + `"; };`:                          "not a domain name",
	`key k { algorithm hmac-sha256; secret "` + secret:                                         "should read",
	"hmac-sha256:k:" + secret: "should read",
	"":                        "should read",
}

func TestKeyFiles(t *testing.T) {
	for text, cause := range keyFiles {
		key, err := ParseKey(text)
		if !says(err, cause) || err == nil && key != testKey || strings.Contains(fmt.Sprint(key, err), "c2Vj") {
			t.Errorf("%s\ngives %v, %v", text, key, err)
		}
	}
}

func FuzzKey(f *testing.F) {
	for text := range keyFiles {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if key, err := ParseKey(text); err == nil {
			if _, err := (&signature{key: key}).sign(new(dns.Msg).SetAxfr(zone), 0); err != nil {
				t.Errorf("the key cannot sign: %v", err)
			}
		}
	})
}

// signing signs the messages that have an s in the pattern, leaves those with a dash to
// the next signature, and with an x alters one of those on the way.
func signing(pattern string) func(query, reply *dns.Msg, i int) []byte {
	type stream struct {
		mac     string
		skipped []byte
	}
	var streams sync.Map // a transfer that was given up may overlap the next
	return func(query, reply *dns.Msg, i int) (packet []byte) {
		stored, _ := streams.LoadOrStore(query, new(stream))
		s := stored.(*stream)
		packet, _ = reply.Pack()
		switch {
		case query.Question[0].Qtype == dns.TypeSOA, i == 0 && pattern[0] == 's':
			packet, s.mac, _ = dns.TsigGenerate(reply.SetTsig("k.", dns.HmacSHA256, 300, time.Now().Unix()), secret, query.IsTsig().MAC, false)
		case pattern[i] == 's':
			previous, _ := hex.DecodeString("0020" + s.mac)
			timers := binary.BigEndian.AppendUint64(nil, uint64(time.Now().Unix())<<16|300)
			sum := hmac.New(sha256.New, []byte(testKey.secret))
			for _, part := range [][]byte{previous, s.skipped, packet, timers} {
				sum.Write(part)
			}
			s.mac, s.skipped = hex.EncodeToString(sum.Sum(nil)), nil
			tsig := reply.SetTsig("k.", dns.HmacSHA256, 300, time.Now().Unix()).IsTsig()
			tsig.MAC, tsig.MACSize = s.mac, sha256.Size
			packet, _ = reply.Pack()
		default:
			s.skipped = append(s.skipped, packet...)
			if pattern[i] == 'x' {
				packet[len(packet)-1]++
			}
		}
		return packet
	}
}

func TestEveryMessageMustBeCoveredByASignature(t *testing.T) {
	for pattern, cause := range map[string]string{
		"ssss": "", "s--s": "", "s-ss": "", "-sss": "not signed", "sss-": "last message is not signed", "s-xs": "does not verify",
	} {
		synctest.Test(t, func(t *testing.T) {
			p := &primaries{pack: signing(pattern)}
			p.set(first, script{dns.TypeSOA: "2", dns.TypeIXFR: "2 x|y|z|2", dns.TypeAXFR: "2 x|y|z|2"})
			f, n := holding(p, Config{Key: testKey})
			if err := f.check(t.Context()); !says(err, cause) || (n.String() == "a") != (cause != "") {
				t.Errorf("%s: holds %q, error %v", pattern, n, err)
			}
		})
	}
}

func TestASignedNotify(t *testing.T) {
	for name, c := range map[string]struct {
		key, secret string
		age         int64
		want        uint16
	}{
		"ours": {"k.", secret, 0, 0}, "unknown": {"l.", secret, 0, dns.RcodeBadKey},
		"forged": {"k.", "AAAA", 0, dns.RcodeBadSig}, "replayed": {"k.", secret, 1000, dns.RcodeBadTime},
	} {
		for _, compress := range []bool{true, false} {
			f, _ := holding(new(primaries), Config{Key: testKey})
			remove := enlist(f)
			msg, reply := new(dns.Msg).SetNotify(zone), new(dns.Msg)
			msg.Answer, msg.Compress = records("2"), compress
			packet, mac, _ := dns.TsigGenerate(msg.SetTsig(c.key, dns.HmacSHA256, 300, time.Now().Unix()-c.age), c.secret, "", false)
			_ = msg.Unpack(packet)
			for _, kept := range [][]byte{packet, nil} {
				wire, _ := Notify(msg, kept, first.Addr())
				if reply.Unpack(wire) != nil || reply.IsTsig().Error != c.want || (dns.TsigVerify(wire, secret, mac, false) == nil) != (c.want == 0) {
					t.Errorf("%s gets\n%v", name, reply)
				}
				if kept != nil && (len(f.notified) == 1) != (c.want == 0) {
					t.Errorf("%s brings on %d checks", name, len(f.notified))
				}
			}
			remove()
		}
	}
}
