package nodetest

import (
	"context"
	"database/sql"
	"errors"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/shoaldb/shoal/node"
)

// A Conn is one connection of the MySQL protocol, which closes when the test ends.
type Conn struct {
	*sql.Conn
	T testing.TB
	// DB opens more connections like it.
	DB *sql.DB
}

// Dial logs in to a tenant. options may change the driver's settings.
func Dial(t testing.TB, addr, tenant, token string, options ...func(*mysql.Config)) (Conn, error) {
	config := mysql.NewConfig()
	config.Net, config.Addr, config.User, config.Passwd, config.Logger = "tcp", addr, "root@"+tenant, token, &mysql.NopLogger{}
	for _, option := range options {
		option(config)
	}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return Conn{}, err
	}
	c := Conn{T: t, DB: sql.OpenDB(connector)}
	c.DB.SetMaxIdleConns(0)
	t.Cleanup(func() { _ = c.DB.Close() })
	if c.Conn, err = c.DB.Conn(t.Context()); err == nil {
		t.Cleanup(func() { _ = c.Close() })
	}
	return c, err
}

// Connect is Dial with the admin token, and must succeed.
func Connect(t testing.TB, addr, tenant string, options ...func(*mysql.Config)) Conn {
	t.Helper()
	c, err := Dial(t, addr, tenant, Token, options...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// Rows runs a statement, which is prepared if it has arguments, and returns its values as text.
func (c Conn) Rows(statement string, args ...any) (all [][]sql.NullString, _ error) {
	rows, err := c.QueryContext(context.Background(), statement, args...)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	names, err := rows.Columns()
	for err == nil && rows.Next() {
		row, targets := make([]sql.NullString, len(names)), make([]any, len(names))
		for i := range row {
			targets[i] = &row[i]
		}
		all, err = append(all, row), rows.Scan(targets...)
	}
	return all, errors.Join(err, rows.Err())
}

// Print writes rows with commas between values and semicolons between rows.
func Print(rows [][]sql.NullString) string {
	lines := make([]string, len(rows))
	for i, row := range rows {
		values := make([]string, len(row))
		for j, v := range row {
			if values[j] = v.String; !v.Valid {
				values[j] = "NULL"
			}
		}
		lines[i] = strings.Join(values, ",")
	}
	return strings.Join(lines, "; ")
}

// Run runs a statement that must succeed, and prints its rows.
func (c Conn) Run(statement string, args ...any) string {
	c.T.Helper()
	rows, err := c.Rows(statement, args...)
	if err != nil {
		c.T.Fatalf("%.500s: %v", statement, err)
	}
	return Print(rows)
}

// Expect fails the test unless a statement's rows print as want.
func (c Conn) Expect(want, statement string, args ...any) {
	c.T.Helper()
	if rows, err := c.Rows(statement, args...); err != nil || Print(rows) != want {
		c.T.Errorf("%.500s\n got %.2000s %v\nwant %.2000s", statement, Print(rows), err, want)
	}
}

// Fails fails the test unless a statement gets an error number.
func (c Conn) Fails(errno int, statement string, args ...any) {
	c.T.Helper()
	if _, err := c.Rows(statement, args...); Errno(err) != errno {
		c.T.Errorf("%.500s: got %v; want error %d", statement, err, errno)
	}
}

// Errno returns the number of a server's error, or zero.
func Errno(err error) int {
	if e, ok := errors.AsType[*mysql.MySQLError](err); ok {
		return int(e.Number)
	}
	return 0
}

// A Proxy is a running proxy, and a Client of it.
type Proxy struct {
	Client
	MySQLAddr string
}

// Proxy starts a proxy, which stops when the test ends.
func (c *Cluster) Proxy() Proxy {
	c.T.Helper()
	first := c.Nodes[0]
	cfg := first.Config
	cfg.Join = []string{first.PeerAddr}
	p, err := node.StartProxy(c.T.Context(), cfg)
	if err != nil {
		c.T.Fatal(err)
	}
	c.T.Cleanup(func() {
		if err := p.Stop(); err != nil {
			c.T.Errorf("stop the proxy: %v", err)
		}
	})
	return Proxy{Client{c.T, p.URL, Token}, p.MySQLAddr}
}
