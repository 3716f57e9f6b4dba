package api

import (
	"context"
	"net/http"
	"reflect"
	"runtime/debug"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/problem"
)

// A scope says whose tokens an operation takes.
type scope int

const (
	// inTenant takes those of the tenant in the path, and the cluster's.
	inTenant scope = iota
	// inCluster takes the cluster's.
	inCluster
	// anywhere takes all, and shows each what it may see.
	anywhere
	// public takes requests without a token.
	public
)

const (
	// maxBody bounds a request's body, and maxDataBody one that carries SQL or rows.
	maxBody     = 4 << 20
	maxDataBody = 64 << 20
	bodyTimeout = time.Minute
)

// An operation is a route with its documentation and its access rule.
type operation struct {
	id, method, path, tag string
	summary, description  string
	role                  control.Role
	scope                 scope
	// data raises the limit on the body.
	data bool
	// stream marks a body that is no JSON and that the handler reads itself.
	stream bool
	// synced says that the handler checks the token again, against a catalog that it syncs itself.
	synced bool
	// adjust, if set, changes the operation before it is registered, and document after.
	adjust, document func(*huma.Operation)
}

// register adds a route. The handler's error is answered as a problem.
func register[I, O any](s *server, op operation, handler func(context.Context, *I) (*O, error)) {
	described := huma.Operation{
		OperationID: op.id, Method: op.method, Path: op.path, Tags: []string{op.tag}, Summary: op.summary,
		Description: strings.TrimSpace(op.description + " " + op.access()), MaxBodyBytes: maxBody, BodyReadTimeout: bodyTimeout,
		Security: []map[string][]string{}, Middlewares: huma.Middlewares{s.observe(op)},
	}
	// A handler that takes the raw body checks it itself, and spares a large one a second pass.
	_, described.SkipValidateBody = reflect.TypeFor[I]().FieldByName("RawBody")
	if op.data {
		described.MaxBodyBytes = maxDataBody
	}
	if op.scope != public {
		described.Security = []map[string][]string{{"token": {}}}
		described.Middlewares = append(described.Middlewares, s.authorize(op), s.admit(op, described.MaxBodyBytes))
		described.Errors = []int{http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound, http.StatusServiceUnavailable}
	}
	if op.method != http.MethodGet {
		described.Errors = append(described.Errors, http.StatusConflict)
	}
	if op.method == http.MethodPost {
		described.Middlewares = append(described.Middlewares, s.once(op, described.MaxBodyBytes))
	}
	if op.scope != public && !op.synced {
		described.Middlewares = append(described.Middlewares, s.endWithToken)
	}
	if op.adjust != nil {
		op.adjust(&described)
	}
	huma.Register(s.huma, described, func(ctx context.Context, input *I) (*O, error) {
		output, err := handler(ctx, input)
		if err != nil {
			return nil, s.failure(ctx, op, err)
		}
		return output, nil
	})
	item := s.huma.OpenAPI().Paths[op.path]
	documented := map[string]*huma.Operation{
		http.MethodGet: item.Get, http.MethodPut: item.Put, http.MethodPost: item.Post, http.MethodPatch: item.Patch, http.MethodDelete: item.Delete,
	}[op.method]
	if op.method == http.MethodPost {
		documented.Parameters = append(documented.Parameters, &huma.Param{
			Name: idempotencyHeader, In: "header", Schema: &huma.Schema{Type: huma.TypeString},
			Description: "Makes the request run once, however often and wherever it is sent within 24 hours.",
		})
	}
	if _, startsJob := any(new(O)).(*jobOutput); startsJob {
		running := *documented.Responses["200"]
		running.Description = "The job is under way."
		documented.Responses["202"] = &running
	}
	if op.document != nil {
		op.document(documented)
	}
}

func (op operation) access() string {
	switch op.scope {
	case public:
		return "Needs no token."
	case inCluster:
		return "Needs a token of the cluster with the " + string(op.role) + " role."
	default:
		return "Needs the " + string(op.role) + " role."
	}
}

// observe counts a request, and keeps a bug in its handler from ending more than the request.
func (s *server) observe(op operation) func(huma.Context, func(huma.Context)) {
	return func(ctx huma.Context, next func(huma.Context)) {
		r, w := humachi.Unwrap(ctx)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		// curl labels a body as a form unless it is told otherwise.
		if !op.stream && !strings.HasPrefix(r.Header.Get("Content-Type"), sqlMediaType) {
			r.Header.Set("Content-Type", "application/json")
		}
		if r.ContentLength != 0 {
			// Admission reads a body before its handler does, and net/http drains that of a refused request. Its end lifts the deadline.
			_ = ctx.SetReadDeadline(time.Now().Add(bodyTimeout)) // without one the read only waits longer
		}
		started := time.Now()
		defer func() {
			if failure := recover(); failure == http.ErrAbortHandler { //nolint:errorlint // it is compared as net/http does
				panic(failure)
			} else if failure != nil {
				s.Logger.Error("a request panicked", "operation", op.id, "panic", failure, "stack", string(debug.Stack()))
				refuse(ctx, problem.New(http.StatusInternalServerError, problem.CodeInternal, "the request hit a bug: %v", failure))
			}
			tenant := s.tenantLabel(op, ctx)
			s.requests.count.WithLabelValues(op.id, strconv.Itoa(ctx.Status()), tenant).Inc()
			s.requests.duration.WithLabelValues(op.id, tenant).Observe(time.Since(started).Seconds())
		}()
		next(ctx)
	}
}

func bearer(ctx huma.Context) string {
	scheme, secret, _ := strings.Cut(ctx.Header("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(secret)
}

// authorize also brings the catalog up to date, so that every node shows a write once it is answered.
func (s *server) authorize(op operation) func(huma.Context, func(huma.Context)) {
	return func(ctx huma.Context, next func(huma.Context)) {
		secret := bearer(ctx)
		principal, err := control.Authenticate(s.Control.Catalog.State(), secret)
		if secret != "" && (err != nil || !op.synced) {
			state, failure := s.Control.Catalog.Sync(ctx.Context())
			if failure != nil {
				refuse(ctx, failure)
				return
			}
			principal, err = control.Authenticate(state, secret)
		}
		authorized := control.WithPrincipal(ctx.Context(), principal)
		switch {
		case err != nil:
		case op.scope == inTenant:
			err = control.RequireIn(authorized, op.role, ctx.Param("tenant"))
		case op.scope == inCluster:
			err = control.Require(authorized, op.role, control.Cluster)
		default:
			err = control.Require(authorized, op.role, principal.TenantID)
		}
		if err != nil {
			refuse(ctx, err)
			return
		}
		next(huma.WithContext(ctx, authorized))
	}
}

// recheckAfter is how long a request runs before its token is watched.
const recheckAfter = 250 * time.Millisecond

// endWithToken ends a script, a download or a wait when its token is revoked or expires.
func (s *server) endWithToken(ctx huma.Context, next func(huma.Context)) {
	running, end := context.WithCancelCause(ctx.Context())
	defer end(nil)
	defer time.AfterFunc(recheckAfter, func() {
		_ = s.Control.Catalog.Watch(running, time.Second, func(state *catalog.State) bool {
			_, err := control.PrincipalOf(running).Renew(state)
			if err != nil {
				end(err)
			}
			return err != nil
		})
	}).Stop()
	next(huma.WithContext(ctx, running))
}
