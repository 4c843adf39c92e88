package wire

import (
	"bytes"
	"os"

	"github.com/activedns/activedns/internal/simnet"
)

const maxPacket = 1500 // the devices' MTU

// A relay decides a packet's fate on the way out, and spends the whole round
// trip on the way back. So servers count queries when they were sent, and each
// trip waits in the queue once.
type relay struct {
	world            *simnet.World
	campus, internet *os.File
	delayed          *queue
}

func (r *relay) outward() {
	each(r.campus, func(raw []byte, p packet) {
		if r.world.IsCut(p.from.Addr()) {
			return
		}
		switch r.world.Send(p.kind, p.to) {
		case simnet.Delivered:
			_, _ = r.internet.Write(raw)
		case simnet.Refused:
			if reset := p.reset(); reset != nil {
				r.delayed.add(reset, r.world.Delay(p.kind, p.to))
			}
		}
	})
}

func (r *relay) inward() {
	each(r.internet, func(raw []byte, p packet) {
		r.delayed.add(bytes.Clone(raw), r.world.Delay(p.kind, p.from)+r.world.Detour(p.to.Addr(), p.from.Addr()))
	})
}

// each hands over a device's packets until it is closed.
func each(tun *os.File, handle func(raw []byte, p packet)) {
	buffer := make([]byte, maxPacket)
	for {
		n, err := tun.Read(buffer)
		if err != nil {
			return
		}
		if p, ok := parse(buffer[:n]); ok {
			handle(buffer[:n], p)
		}
	}
}
