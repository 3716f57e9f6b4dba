package sql

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/mysql"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// Version is what VERSION() and the handshake report.
const Version = "8.0.31-Shoal"

// ProxyIDs is the least id of a connection to a proxy. A node's own are below it.
const ProxyIDs uint32 = 1 << 30

// A Connection is what the MySQL protocol adds to a session.
type Connection struct {
	// ID comes from NextID, or from a proxy.
	ID      uint32
	Charset string
	// FoundRows makes an UPDATE report the rows that it matched, changed or not.
	FoundRows bool
	// Guard can refuse a transaction, given a catalog with every change acknowledged before it.
	Guard func(*catalog.State) error
}

// NextID returns an id that no session has.
func (e *Engine) NextID() uint32 {
	e.mu.Lock()
	defer e.mu.Unlock()
	for {
		if e.lastSession = e.lastSession%(ProxyIDs-1) + 1; e.sessions[e.lastSession] == nil {
			return e.lastSession
		}
	}
}

// Connect is NewSession for a client of the MySQL protocol.
func (e *Engine) Connect(caller Caller, connection Connection) (*Session, error) {
	if caller.TenantID == catalog.SysTenantID && (caller.Database == "" || caller.Database == catalog.DefaultDatabase) {
		caller.Database = systemDatabaseName
	}
	s := &Session{engine: e, id: connection.ID, caller: caller, connection: connection, closed: make(chan struct{})}
	s.activity = activity{since: time.Now(), database: caller.Database}
	if err := s.resetVariables(caller.Database); err != nil {
		return nil, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.sessions[s.id] != nil {
		return nil, problem.Unavailable("connection id %d is in use on this node", s.id)
	}
	e.sessions[s.id] = s
	return s, nil
}

func (s *Session) resetVariables(database string) error {
	client := gms.Client{User: "root", Address: s.caller.Tenant}
	if s.connection.FoundRows {
		client.Capabilities = mysql.CapabilityClientFoundRows
	}
	s.variables = &sessionVariables{BaseSession: gms.NewBaseSessionWithClientServer("", client, s.id), named: map[string]string{}, engine: s.engine, changed: true}
	s.variables.SetCurrentDatabase(database)
	s.variables.SetPrivilegeSet(allPrivileges, 1)
	if charset := s.connection.Charset; charset != "" && charset != "utf8mb4" {
		for _, name := range []string{"character_set_client", "character_set_connection", "character_set_results"} {
			if err := s.variables.SetSessionVariable(s.bareContext(), name, charset); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Session) bareContext() *gms.Context {
	return &gms.Context{Context: context.Background(), Session: s.variables}
}

// Reset rolls the transaction back, and forgets all that was set but the database.
func (s *Session) Reset() error {
	s.running.Lock()
	defer s.running.Unlock()
	s.tx.rollback()
	s.releaseAll(context.Background())
	return s.resetVariables(s.variables.GetCurrentDatabase())
}

// Charsets names the character sets of the client's statements and of its results.
// The second is empty if results are not to be converted.
func (s *Session) Charsets() (client, results string) {
	return s.variables.charset("character_set_client"), s.variables.charset("character_set_results")
}

// Standing is the part of a session's state that changes with most statements.
type Standing struct {
	Database                          string
	LastInsertID, RowCount, FoundRows int64
	// Begun is set from BEGIN on. Until the transaction is Bound, it can move to another node.
	Begun, ReadOnly, Bound bool
	// Locking is set while it holds named locks, which keep it on its node.
	Locking bool
}

// Standing returns the session's, between statements.
func (s *Session) Standing() Standing {
	s.running.Lock()
	defer s.running.Unlock()
	info := s.variables.GetLastQueryInfo()
	return Standing{
		s.variables.GetCurrentDatabase(), info.LastInsertId.Load(), info.RowCount.Load(), info.FoundRows.Load(),
		s.tx.explicit, s.tx.readOnly, s.tx.txn != nil, s.holdsLocks(),
	}
}

// Resume takes over a Standing from another node, unless a transaction is bound to this one.
func (s *Session) Resume(at Standing) {
	s.running.Lock()
	defer s.running.Unlock()
	if s.tx.txn != nil {
		return
	}
	s.tx.explicit, s.tx.readOnly = at.Begun, at.ReadOnly
	s.variables.SetCurrentDatabase(at.Database)
	info := s.variables.GetLastQueryInfo()
	info.LastInsertId.Store(at.LastInsertID)
	info.RowCount.Store(at.RowCount)
	info.FoundRows.Store(at.FoundRows)
}

// A savedVariable is a variable on its way to another node. A nil Text is NULL.
type savedVariable struct {
	Name string `json:"name"`
	User bool   `json:"user,omitempty"`
	// Prepared marks a statement of PREPARE.
	Prepared bool        `json:"prepared,omitempty"`
	Type     schema.Type `json:"type"`
	Text     []byte      `json:"text"`
}

// Changed returns all variables that have been set, for Restore; or nil, if none was since the last call.
func (s *Session) Changed() ([]byte, error) {
	v := s.variables
	if !v.changed {
		return nil, nil
	}
	v.changed = false
	saved := []savedVariable{}
	for _, name := range v.settings {
		value, err := v.GetSessionVariable(s.bareContext(), name)
		if err != nil {
			return nil, err
		}
		saved = append(saved, save(name, false, nil, value))
	}
	for _, name := range slices.Sorted(maps.Keys(v.users)) {
		typ, value, err := v.GetUserVariable(s.bareContext(), name)
		if err != nil {
			return nil, err
		}
		saved = append(saved, save(name, true, typ, value))
	}
	for name, text := range v.named {
		saved = append(saved, savedVariable{Name: name, Prepared: true, Text: []byte(text)})
	}
	return json.Marshal(saved)
}

func save(name string, user bool, typ gms.Type, value any) savedVariable {
	if !types.IsTime(typ) && !types.IsJSON(typ) && !types.IsTimespan(typ) && !types.IsText(typ) {
		typ = types.ApproximateTypeFromValue(value) // the declared type does not always hold the value
	}
	saved := savedVariable{Name: name, User: user, Type: typeOf(typ)}
	if saved.Type.Kind == schema.VarChar || saved.Type.Kind == schema.Char {
		saved.Type.Kind, saved.Type.Length = schema.LongText, 0
	}
	if value != nil {
		saved.Text = append([]byte{}, Column{Type: saved.Type}.Text(value)...)
	}
	return saved
}

// Restore replaces the session's variables by those that Changed returned on any node.
func (s *Session) Restore(state []byte) error {
	s.running.Lock()
	defer s.running.Unlock()
	var saved []savedVariable
	if err := json.Unmarshal(state, &saved); err != nil {
		return err
	}
	if err := s.resetVariables(s.variables.GetCurrentDatabase()); err != nil {
		return err
	}
	for _, variable := range saved {
		if variable.Prepared {
			s.variables.named[variable.Name] = string(variable.Text)
			continue
		}
		var value any
		var err error
		if column := (schema.Column{Name: variable.Name, Type: variable.Type}); variable.Text != nil && variable.Type.IsText() {
			value = string(variable.Text)
		} else if variable.Text != nil {
			value, err = column.Coerce(string(variable.Text))
		}
		if err == nil && variable.User {
			err = s.variables.SetUserVariable(s.bareContext(), variable.Name, value, variable.Type.SQL())
		} else if err == nil {
			err = s.variables.SetSessionVariable(s.bareContext(), variable.Name, value)
		}
		if err != nil {
			return fmt.Errorf("carry variable %s to this node: %w", variable.Name, err)
		}
	}
	s.variables.changed = false
	return nil
}
