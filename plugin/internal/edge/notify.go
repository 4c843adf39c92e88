package edge

import (
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/transfer"
)

// notified answers a NOTIFY for a zone that we follow, and reports whether it did. It
// comes before clients are admitted, since a primary need not be one.
func (x *exchange) notified() bool {
	if x.query.Msg.Opcode != dns.OpcodeNotify || x.query.Transport >= pipeline.HTTPS {
		return false
	}
	reply, err := transfer.Notify(x.query.Msg, x.packet(), x.query.Client)
	if err != nil && x.refusalLog.AllowN(x.now(), 1) {
		log.Warningf("Refused a NOTIFY from %s: %v", x.query.Client, err)
	}
	if reply != nil {
		_, _ = x.conn.Write(reply) // the primary will try again
	}
	return reply != nil
}

// packet returns the query as it came, which CoreDNS's own listeners do not keep.
func (x *exchange) packet() []byte {
	conn := x.conn
	if scrubbing, ok := conn.(*request.ScrubWriter); ok {
		conn = scrubbing.ResponseWriter
	}
	if conn, ok := conn.(ours); ok {
		return conn.Query()
	}
	return nil
}
