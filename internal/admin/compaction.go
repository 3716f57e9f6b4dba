package admin

import (
	"context"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/sql"
)

func (c command) compact(context.Context, grammar.Statement) (*sql.Result, error) {
	return nil, problem.Unsupported("freezes are not available as SQL")
}

func (a *Admin) compactionViews() []sql.View { return nil }
