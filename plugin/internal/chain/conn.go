package chain

import (
	"net"

	"github.com/miekg/dns"
)

// Unconnected stands for a client's connection where there is none: in a lookup of
// our own, or before an observer. It discards what is written to it.
func Unconnected(local, remote net.Addr) dns.ResponseWriter { return unconnected{local, remote} }

type unconnected struct{ local, remote net.Addr }

func (u unconnected) LocalAddr() net.Addr          { return u.local }
func (u unconnected) RemoteAddr() net.Addr         { return u.remote }
func (unconnected) WriteMsg(*dns.Msg) error        { return nil }
func (unconnected) Write(wire []byte) (int, error) { return len(wire), nil }
func (unconnected) Close() error                   { return nil }
func (unconnected) TsigStatus() error              { return nil }
func (unconnected) TsigTimersOnly(bool)            {}
func (unconnected) Hijack()                        {}
