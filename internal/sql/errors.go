package sql

import (
	"context"
	"errors"
	"net/http"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/shoaldb/shoal/internal/problem"
)

const (
	maxDetail         = 1000
	errnoUnknown      = 1105
	codeInterrupted   = "interrupted"
	codeSessionClosed = "session_closed"
)

// stored marks an error as coming from below the engine. Whatever is not marked
// counts as the statement's own fault.
func stored(err error) error {
	if _, marked := errors.AsType[*problem.Problem](err); marked || err == nil {
		return err
	}
	return problem.From(err)
}

// unwrap takes off the engine's wrappers, which errors.Unwrap cannot see through.
func unwrap(err error) error {
	for cause := err; cause != nil; {
		if p, ok := errors.AsType[*problem.Problem](cause); ok {
			return p
		}
		if insert, ok := errors.AsType[gms.WrappedInsertError](cause); ok {
			err, cause = insert.Cause, insert.Cause
		} else if conversion, ok := errors.AsType[gms.WrappedTypeConversionError](cause); ok {
			err, cause = conversion.Err, conversion.Err
		} else if wrapper, ok := errors.AsType[causer](cause); ok {
			cause = wrapper.Cause()
		} else {
			break
		}
	}
	return err
}

type causer interface {
	error
	Cause() error
}

// engineErrnos numbers the engine's errors where it has no number, or not MySQL's.
var engineErrnos = map[int][]interface{ Is(error) bool }{
	1046: {gms.ErrNoDatabaseSelected},
	1052: {gms.ErrAmbiguousColumnName, gms.ErrAmbiguousColumnOrAliasName},
	1054: {gms.ErrColumnNotFound, gms.ErrTableColumnNotFound},
	1064: {gms.ErrSyntaxError},
	1298: {gms.ErrInvalidTimeZone},
	1066: {gms.ErrDuplicateAliasOrTable},
	1136: {gms.ErrInsertIntoMismatchValueCount, gms.ErrColumnCountMismatch},
	1193: {gms.ErrUnknownSystemVariable},
	1231: {gms.ErrInvalidSystemVariableValue},
	1235: {gms.ErrUnsupportedFeature, gms.ErrUnsupportedSyntax},
	1264: {gms.ErrValueOutOfRange, types.ErrConvertToDecimalLimit},
	1292: {types.ErrConvertingToTime},
	1305: {gms.ErrFunctionNotFound},
	1364: {gms.ErrInsertIntoNonNullableDefaultNullColumn},
	1406: {types.ErrLengthBeyondLimit},
	1582: {gms.ErrInvalidArgumentNumber},
	3105: {gms.ErrGeneratedColumnValue},
}

var errnoCodes = map[int]string{
	1046: "no_database", 1048: "null_not_allowed", 1049: "database_not_found", 1054: "unknown_column", 1064: "syntax_error",
	1136: "column_count", 1146: "table_not_found", 1235: problem.CodeUnsupported, 1264: "out_of_range", 1292: "invalid_value",
	1305: "unknown_function", 1364: "no_default", 1366: "invalid_value", 1406: "data_too_long", 1644: "signal",
}

// asProblem gives any error of a statement its code, status and errno.
func asProblem(err error) *problem.Problem {
	err = unwrap(err)
	if _, ok := errors.AsType[*problem.Problem](err); ok || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		p := problem.From(err)
		if p.Errno == 0 {
			p = p.WithErrno(errnoUnknown)
		}
		return p
	}
	if gms.ErrIncompatibleDefaultType.Is(err) { // the engine drops the cause
		return problem.Invalid("invalid_value", "a generated column or a default comes out as a value that its column cannot hold").WithErrno(1366)
	}
	cast := gms.CastSQLError(err)
	p := problem.Invalid("invalid_statement", "%s", abridge(cast.Message, maxDetail)).WithErrno(cast.Num)
	for errno, kinds := range engineErrnos {
		for _, kind := range kinds {
			if kind.Is(err) {
				p.Errno = errno
			}
		}
	}
	if code, ok := errnoCodes[p.Errno]; ok {
		p.Code = code
	}
	if p.Errno == 1049 || p.Errno == 1146 {
		p.Status = http.StatusNotFound
	}
	return p
}
