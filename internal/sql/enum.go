package sql

import (
	"cmp"
	"context"

	gms "github.com/dolthub/go-mysql-server/sql"
)

// An enumBound is an ENUM as the bound of an index range. What is not a member becomes
// position zero, which no row has, where the ENUM itself would make it an error.
type enumBound struct{ members }

type members = gms.Type

func (e enumBound) position(ctx context.Context, v any) uint16 {
	converted, _, err := e.members.Convert(ctx, v)
	if position, ok := converted.(uint16); ok && err == nil {
		return position
	}
	return 0
}

func (e enumBound) Convert(ctx context.Context, v any) (any, gms.ConvertInRange, error) {
	if v == nil {
		return nil, gms.InRange, nil
	}
	return e.position(ctx, v), gms.InRange, nil
}

func (e enumBound) Compare(ctx context.Context, a, b any) (int, error) {
	if a == nil || b == nil {
		return e.members.Compare(ctx, a, b)
	}
	return cmp.Compare(e.position(ctx, a), e.position(ctx, b)), nil
}

func (e enumBound) Equals(other gms.Type) bool {
	if bound, ok := other.(enumBound); ok {
		other = bound.members
	}
	return e.members.Equals(other)
}

// CanSupport leaves an inequality with a non-member to a scan, as that has no place in the order.
func (*index) CanSupport(_ *gms.Context, ranges ...gms.Range) bool {
	for _, r := range ranges {
		parts, _ := r.(gms.MySQLRange)
		for _, part := range parts {
			_, isEnum := part.Typ.(enumBound)
			if isEnum && (lowerBound(part.LowerBound).value == uint16(0)) != (upperBound(part.UpperBound).value == uint16(0)) {
				return false
			}
		}
	}
	return true
}
