package control

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
)

// A Role is what a token may do. Each role includes those before it.
type Role string

const (
	// Reader reads rows and resources.
	Reader Role = "reader"
	// Writer also changes rows.
	Writer Role = "writer"
	// Admin also changes schemas, runs jobs and issues tokens.
	Admin Role = "admin"
)

var roles = []Role{Reader, Writer, Admin}

// Cluster stands for the cluster where a tenant's id is expected.
const Cluster uint64 = 0

// A Principal is who a request runs for: the holder of a token.
type Principal struct{ *Token }

func (p Principal) String() string {
	if p.Token == nil {
		return "shoal"
	}
	return fmt.Sprintf("token %d (%s)", p.ID, p.Name)
}

// Sees reports whether the principal may know about a tenant, or about the Cluster.
func (p Principal) Sees(tenant uint64) bool {
	return p.Token != nil && (p.TenantID == Cluster || p.TenantID == tenant)
}

type principalKey struct{}

// WithPrincipal returns a context for the requests of a principal.
func WithPrincipal(ctx context.Context, p Principal) context.Context {
	return context.WithValue(ctx, principalKey{}, p)
}

// PrincipalOf returns a context's principal. Without one, it returns one that may do nothing.
func PrincipalOf(ctx context.Context) Principal {
	p, _ := ctx.Value(principalKey{}).(Principal)
	return p
}

func forbidden(format string, args ...any) error {
	return problem.New(http.StatusForbidden, "forbidden", format, args...).WithErrno(1227)
}

// Require refuses a principal that lacks a role in a tenant, or in the Cluster.
func Require(ctx context.Context, role Role, tenant uint64) error {
	p := PrincipalOf(ctx)
	switch {
	case p.Token == nil:
		return errUnauthorized("the request has no token")
	case !p.Sees(tenant) && tenant == Cluster:
		return forbidden("this takes a token of the cluster, and this one belongs to tenant %q", p.Tenant)
	case !p.Sees(tenant):
		return p.errOtherTenant()
	case slices.Index(roles, p.Role) < slices.Index(roles, role):
		return forbidden("this takes the %s role, and this token has the %s role", role, p.Role)
	}
	return nil
}

// RequireIn is Require for a tenant's name. Its answer does not tell another tenant whether the name exists.
func RequireIn(ctx context.Context, role Role, tenant string) error {
	p := PrincipalOf(ctx)
	switch {
	case p.Token == nil:
		return Require(ctx, role, Cluster)
	case p.TenantID != Cluster && p.Tenant != tenant:
		return p.errOtherTenant()
	}
	return Require(ctx, role, p.TenantID)
}

func (p Principal) errOtherTenant() error {
	return forbidden("this token belongs to tenant %q, and works for no other", p.Tenant)
}

func errUnauthorized(detail string) error {
	return problem.New(http.StatusUnauthorized, "unauthorized", "%s", detail).WithErrno(1045)
}

// Authenticate finds the holder of a token's secret.
func Authenticate(state *catalog.State, secret string) (Principal, error) {
	if secret == "" {
		return Principal{}, errUnauthorized("the request has no token; send it as Authorization: Bearer TOKEN")
	}
	p := Principal{&Token{Hash: hashSecret(state, secret)}}
	return p.Renew(state)
}

// Renew checks that the principal's token still holds in a later state.
func (p Principal) Renew(state *catalog.State) (Principal, error) {
	var token *Token
	if p.Token != nil {
		token = tokens.Get(state, p.Hash)
	}
	switch {
	case token == nil || token.TenantID != Cluster && catalog.Tenants.Get(state, token.TenantID) == nil:
		return Principal{}, errUnauthorized("the token is not known; it may have been revoked")
	case !token.ExpiresAt.IsZero() && time.Now().After(token.ExpiresAt):
		return Principal{}, errUnauthorized("the token expired at " + token.ExpiresAt.Format(time.RFC3339))
	}
	return Principal{token}, nil
}
