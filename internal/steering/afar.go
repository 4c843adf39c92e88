package steering

import "github.com/activedns/activedns/table"

// Hear takes in the owner's answer of a server that follows this one from afar.
func (s *Stage) Hear(key table.Key, told table.Answer) {
	news := false
	s.cfg.Table.Update(key, func(r *table.Record) bool {
		news = r.Status == table.Ready && r.Hear(told, s.cfg.Now())
		return r.Status == table.Ready
	})
	if news {
		s.cfg.Repair(key)
	}
}
