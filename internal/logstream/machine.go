package logstream

import (
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/shoaldb/shoal/internal/multiraft"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/store"
)

// commandFormat is the newest Command format that this version can apply.
const commandFormat = 1

const (
	preparedRecord store.RecordKind = 'P'
	decisionRecord store.RecordKind = 'D'
)

// A prepare is a prepared write that awaits its decision.
type prepare struct {
	*Prepared
	holder *holder
	since  time.Time
}

// A machine applies a log stream's entries to its store. It implements
// multiraft.StateMachine.
type machine struct {
	stream *store.Stream
	locks  *lockTable

	// mu guards the maps, which mirror the stream's records.
	mu        sync.Mutex
	prepares  map[attemptID]*prepare
	decisions map[attemptID]*Decision
}

func newMachine(stream *store.Stream) (*machine, error) {
	m := &machine{stream: stream, locks: newLockTable()}
	return m, m.load()
}

func (m *machine) load() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, p := range m.prepares {
		m.locks.release(p.holder)
	}
	m.prepares, m.decisions = map[attemptID]*prepare{}, map[attemptID]*Decision{}
	return errors.Join(
		m.stream.Records(preparedRecord, func(_, value []byte) error {
			p := &Prepared{}
			err := proto.Unmarshal(value, p)
			m.addPrepare(p)
			return err
		}),
		m.stream.Records(decisionRecord, func(_, value []byte) error {
			d := &Decision{}
			err := proto.Unmarshal(value, d)
			m.decisions[d.Attempt.id()] = d
			return err
		}))
}

func (m *machine) addPrepare(p *Prepared) {
	h := newHolder(p.Attempt, p.Mutations)
	h.prepared = true
	m.locks.impose(h)
	m.prepares[h.id] = &prepare{Prepared: p, holder: h, since: time.Now()}
}

func (m *machine) decision(id attemptID) *Decision {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.decisions[id]
}

func (m *machine) Applied() uint64 { return m.stream.Applied() }
func (m *machine) Durable() uint64 { return m.stream.Durable() }
func (m *machine) Flush()          { m.stream.Unit().RequestFreeze() }

func (m *machine) Snapshot() (multiraft.Snapshot, error) { return m.stream.View() }

func (m *machine) Restore(_ uint64, files []string) error {
	if err := m.stream.Restore(files); err != nil {
		return err
	}
	return m.load()
}

// Apply applies entries. An entry's result is nil, or the problem that refused it.
func (m *machine) Apply(entries []multiraft.Entry) ([]any, error) {
	results := make([]any, len(entries))
	a := applier{machine: m}
	for i, entry := range entries {
		refusal, err := a.apply(entry)
		if err != nil {
			return nil, fmt.Errorf("apply entry %d: %w", entry.Index, err)
		}
		if refusal != nil {
			results[i] = refusal
		}
	}
	return results, a.commit()
}

// An applier gathers consecutive entries into one batch.
type applier struct {
	*machine
	batch *store.Batch
	index uint64
	// resolved are unlocked once their writes can be seen.
	resolved []*holder
}

func (a *applier) commit() error {
	if a.batch == nil {
		return nil
	}
	err := a.batch.Commit(a.index)
	if err == nil {
		for _, h := range a.resolved {
			a.locks.release(h)
		}
	}
	a.batch, a.resolved = nil, nil
	return err
}

func (a *applier) apply(entry multiraft.Entry) (*problem.Problem, error) {
	command := &Command{}
	if err := proto.Unmarshal(entry.Data, command); err != nil {
		return nil, err
	}
	if command.Format > commandFormat {
		return nil, fmt.Errorf("it has format %d, which a newer version of Shoal wrote", command.Format)
	}
	alone := command.changesSpans() && command.GetFill() == nil
	if alone {
		if err := a.commit(); err != nil {
			return nil, err
		}
	}
	if a.batch == nil {
		a.batch = a.stream.NewBatch()
	}
	a.index = entry.Index
	if !command.changesSpans() {
		return nil, a.transact(command)
	}
	refusal, err := a.changeSpans(command, entry.File)
	if alone {
		err = errors.Join(err, a.commit())
	}
	return refusal, err
}

func (c *Command) changesSpans() bool {
	return c.GetBeginFill() != nil || c.GetFill() != nil || c.GetDrop() != nil
}

func (a *applier) changeSpans(command *Command, file string) (*problem.Problem, error) {
	switch body := command.Body.(type) {
	case *Command_BeginFill:
		redo := make([]store.Range, len(body.BeginFill.Redo))
		for i, r := range body.BeginFill.Redo {
			redo[i] = r.stored()
		}
		a.batch.BeginFill(body.BeginFill.Attempt, body.BeginFill.Floor, body.BeginFill.Spans, redo)
	case *Command_Fill:
		var blocks []store.Macroblock
		if err := json.Unmarshal(body.Fill.Macroblocks, &blocks); err != nil {
			return nil, err
		}
		if !a.batch.Fill(body.Fill.Attempt, file, blocks) {
			return problem.Unavailable("a later attempt has taken over filling these tablets"), nil
		}
	case *Command_Drop:
		a.batch.Drop(body.Drop.Spans)
	}
	return nil, nil
}

func (a *applier) transact(command *Command) error {
	if commit := command.GetCommit(); commit != nil {
		a.write(commit.Mutations, commit.Decision)
		if len(commit.Decision.Participants) == 0 {
			return nil
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	switch body := command.Body.(type) {
	case *Command_Commit:
		return a.decide(body.Commit.Decision)
	case *Command_Abort:
		return a.decide(body.Abort)
	case *Command_Prepare:
		if id := body.Prepare.Attempt.id(); a.prepares[id] == nil {
			a.addPrepare(body.Prepare)
			return a.record(preparedRecord, id, body.Prepare)
		}
	case *Command_Resolve:
		a.resolve(body.Resolve)
	case *Command_Forget:
		for _, attempt := range body.Forget.Attempts {
			delete(a.decisions, attempt.id())
			a.batch.DeleteRecord(decisionRecord, attempt.id().key())
		}
	}
	return nil
}

func (a *applier) write(mutations []*Mutation, d *Decision) {
	for _, m := range mutations {
		a.batch.Write(m.Span, m.Key, store.Version{Op: store.Op(m.Op), Commit: d.Commit, Txn: d.Attempt.Txn, Value: m.Value})
	}
}

func (a *applier) decide(d *Decision) error {
	a.decisions[d.Attempt.id()] = d
	return a.record(decisionRecord, d.Attempt.id(), d)
}

func (a *applier) resolve(d *Decision) {
	id := d.Attempt.id()
	p := a.prepares[id]
	if p == nil {
		return
	}
	if d.Commit != 0 {
		a.write(p.Mutations, d)
	}
	delete(a.prepares, id)
	a.batch.DeleteRecord(preparedRecord, id.key())
	a.resolved = append(a.resolved, p.holder)
}

func (a *applier) record(kind store.RecordKind, id attemptID, message proto.Message) error {
	value, err := proto.Marshal(message)
	a.batch.SetRecord(kind, id.key(), value)
	return err
}
