package dnsclient

import "sync"

// stack holds idle sockets or connections, and gives out the last used first.
type stack[T any] struct {
	mu    sync.Mutex
	items []*T
}

// push reports false if there are limit items already.
func (s *stack[T]) push(item *T, limit int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.items) == limit {
		return false
	}
	s.items = append(s.items, item)
	return true
}

// pop returns nil if there is none.
func (s *stack[T]) pop() (item *T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if last := len(s.items) - 1; last >= 0 {
		item, s.items = s.items[last], s.items[:last]
	}
	return item
}

func (s *stack[T]) drain() (items []*T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	items, s.items = s.items, nil
	return items
}
