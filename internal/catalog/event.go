package catalog

// keptEvents is how many events a client can fall behind and still resume.
const keptEvents = 4096

// An Event says that a resource changed. Every node numbers events alike.
type Event struct {
	ID   uint64 `json:"id,omitempty"`
	Type string `json:"type"`
	// Tenant is the id of the tenant that may see the event; zero if only the cluster's tokens may.
	Tenant uint64 `json:"tenant,omitempty"`
	// Name identifies the resource within its type and tenant.
	Name    string `json:"name"`
	State   string `json:"state,omitempty"`
	Deleted bool   `json:"deleted,omitempty"`
}

// An Announcer is a record whose changes are events.
type Announcer interface{ Event() Event }

func announce(record any, deleted bool) *Event {
	announcer, ok := record.(Announcer)
	if !ok {
		return nil
	}
	event := announcer.Event()
	event.Deleted = deleted
	return &event
}

// LastEvent is the id of the latest event, or zero.
func (s *State) LastEvent() uint64 {
	if len(s.events) == 0 {
		return 0
	}
	return s.events[len(s.events)-1].ID
}

// EventsAfter returns the events that follow the one with the given id. It reports
// false if some of them are no longer kept.
func (s *State) EventsAfter(id uint64) ([]Event, bool) {
	last := s.LastEvent()
	if id >= last {
		return nil, true
	}
	if last-id > uint64(len(s.events)) {
		return s.events, false
	}
	return s.events[len(s.events)-int(last-id):], true
}
