package catalog

import (
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shoaldb/shoal/internal/multiraft"
)

// keptChanges is how many changes can follow one before its repetition goes unrecognized.
const keptChanges = 8192

// The reasons for which a change does not apply.
const (
	// outdated means that something the change read has changed.
	outdated = "outdated"
	// deposed means that the term of the root leader that made the change is over.
	deposed = "deposed"
)

// A machine applies the root's log. It implements multiraft.StateMachine.
type machine struct {
	*checkpoints
	state atomic.Pointer[State]

	mu      sync.Mutex
	changed chan struct{}
}

func (m *machine) publish(s *State, wake bool) {
	m.state.Store(s)
	if wake {
		m.mu.Lock()
		defer m.mu.Unlock()
		close(m.changed)
		m.changed = make(chan struct{})
	}
}

func (m *machine) Applied() uint64 { return m.state.Load().Index }

func (m *machine) Snapshot() (multiraft.Snapshot, error) {
	return snapshot{m.fs, m.state.Load()}, nil
}

func (m *machine) Restore(_ uint64, files []string) error {
	if len(files) != 1 {
		return fmt.Errorf("a catalog snapshot has one file, not %d", len(files))
	}
	s, err := readState(m.fs, files[0])
	if err != nil {
		return err
	}
	if err := m.save(s); err != nil {
		return err
	}
	m.publish(s, true)
	return nil
}

// Apply applies entries. An entry's result is nil, or the reason why it did not apply.
func (m *machine) Apply(entries []multiraft.Entry) ([]any, error) {
	s, results, changed := m.state.Load().fork(), make([]any, len(entries)), false
	for i, e := range entries {
		s.Index = e.Index
		if len(e.Data) == 0 {
			continue
		}
		var c change
		if err := json.Unmarshal(e.Data, &c); err != nil {
			return nil, fmt.Errorf("catalog entry %d: %w", e.Index, err)
		}
		if c.Format > changeFormat {
			return nil, fmt.Errorf("catalog entry %d has format %d, which a newer version of Shoal wrote", e.Index, c.Format)
		}
		if reason := s.apply(&c, e.Term); reason != "" {
			results[i] = reason
		}
		changed = true
	}
	m.publish(s, changed)
	return results, nil
}

func (s *State) apply(c *change, term uint64) (refusal string) {
	switch {
	case slices.Contains(s.changes, c.ID):
		return ""
	case c.Term != 0 && c.Term != term:
		return deposed
	case slices.ContainsFunc(c.Guards, func(g guard) bool { return s.guard(g.Prefix) != g }):
		return outdated
	}
	for _, w := range c.Writes {
		if w.Value == nil {
			s.records.Delete(w.Key)
		} else {
			s.records.Set(w.Key, &entry{revision: s.Index, value: w.Value})
		}
		if w.Event != nil {
			w.Event.ID = s.LastEvent() + 1
			s.events = keepLast(append(s.events, *w.Event), keptEvents)
		}
	}
	s.changes = keepLast(append(s.changes, c.ID), keptChanges)
	return ""
}

// keepLast trims a list that older States share. Only the newest State appends to it.
func keepLast[T any](list []T, n int) []T { return list[max(0, len(list)-n):] }
