package multiraft

import "context"

// GroupConfig describes one replica of a group.
type GroupConfig struct {
	ID      GroupID
	Replica ReplicaID
	Machine StateMachine
	// Founders is used only when the group has no log here. If it contains
	// Replica, the replica starts as a founding voter over an empty machine;
	// otherwise it waits for a snapshot.
	Founders []ReplicaID
	// Campaign makes a founder try to lead at once.
	Campaign bool
}

// An Entry is a committed entry of the log. Index 1 stands for the founding,
// so the first entry that a machine sees is 2.
type Entry struct {
	Index, Term uint64
	// Data is nil for Raft's own entries. It may be kept, but not changed.
	Data []byte
	// File is the path of the attachment, or "". Link it; do not move it.
	File string
}

// A StateMachine is what a group replicates. Its methods other than Durable
// are called one at a time.
type StateMachine interface {
	// Applied is read once, at Start; replay resumes after it. Zero means empty.
	Applied() uint64
	// Apply is given every committed entry in order, and returns one result
	// for each, or nil. An error is fatal to the host.
	Apply([]Entry) ([]any, error)
	// Durable is the applied index that would survive a crash. The log is
	// never cut past it. It is called from any goroutine.
	Durable() uint64
	// Flush asks, without blocking, that Durable catch up.
	Flush()
	// Snapshot returns a cheap view as of the last applied entry.
	Snapshot() (Snapshot, error)
	// Restore durably replaces all state. It may link the files but not move
	// them. After a crash it is repeated until Applied reaches index.
	Restore(index uint64, files []string) error
}

// A Snapshot is a fixed view of a state machine.
type Snapshot interface {
	// Write runs in the background and puts the view into files in dir.
	// Restore gets them in the same order and under the same base names.
	Write(ctx context.Context, dir string) (files []string, err error)
	Close()
}
