package admin

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
)

// balanceProcedures holds the parameters of each procedure in DBMS_BALANCE. A partition may be left out, or be NULL.
var balanceProcedures = map[string][]string{
	"TRIGGER_PARTITION_BALANCE":       {},
	"SET_BALANCE_WEIGHT":              {"weight", "database", "table", "partition"},
	"CLEAR_BALANCE_WEIGHT":            {"database", "table", "partition"},
	"SET_TABLEGROUP_BALANCE_WEIGHT":   {"weight", "tablegroup"},
	"CLEAR_TABLEGROUP_BALANCE_WEIGHT": {"tablegroup"},
}

// argumentsOf returns the arguments of a call by name.
func argumentsOf(s *grammar.BalanceCall) (map[string]*string, error) {
	parameters, ok := balanceProcedures[string(s.Procedure)]
	if !ok {
		return nil, problem.NotFound("procedure_not_found", "DBMS_BALANCE has no procedure %s; it has %s",
			s.Procedure, strings.Join(slices.Sorted(maps.Keys(balanceProcedures)), ", ")).WithErrno(1305)
	}
	args, fits := map[string]*string{}, len(s.Args) <= len(parameters)
	for i, name := range parameters {
		if i < len(s.Args) && !s.Args[i].Null {
			args[name] = &s.Args[i].Value
		} else if name != "partition" {
			fits = false
		}
	}
	if !fits {
		return nil, problem.Invalid("invalid_argument", "the arguments do not fit DBMS_BALANCE.%s(%s)", s.Procedure, strings.Join(parameters, ", ")).WithErrno(1318)
	}
	return args, nil
}

func (c command) callBalance(ctx context.Context, s *grammar.BalanceCall) error {
	tenant, err := c.tenant(ctx, control.Admin, "")
	if err != nil {
		return err
	}
	args, err := argumentsOf(s)
	if err != nil {
		return err
	}
	var weight int64
	if text := args["weight"]; text != nil {
		if weight, err = strconv.ParseInt(*text, 10, 64); err != nil || weight < 1 {
			return problem.Invalid("invalid_weight", "%q is no balance weight: use a whole number from 1 to %d", *text, control.MaxWeight).WithErrno(1210)
		}
	}
	switch group := args["tablegroup"]; {
	case group != nil:
		return c.PutTableGroup(ctx, tenant, *group, control.TableGroupSpec{Weight: &weight}, func(state *catalog.State) error {
			_, err := state.TableGroupNamed(tenant.ID, *group)
			return err
		})
	case args["table"] != nil:
		return c.SetWeight(ctx, tenant, *args["database"], *args["table"], args["partition"], weight)
	default:
		_, err := c.Balancer.Balance(ctx, tenant, control.JobOptions(ctx))
		return err
	}
}
