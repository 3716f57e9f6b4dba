package admin

import (
	"context"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/sql"
)

func (c command) balance(context.Context, grammar.Statement) (*sql.Result, error) {
	return nil, problem.Unsupported("balancing is not available as SQL")
}

func (a *Admin) balanceViews() []sql.View { return nil }
