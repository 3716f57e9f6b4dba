package api

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/shoaldb/shoal/internal/control"
)

// A TokenSpec asks for a token.
type TokenSpec struct {
	Name      string     `json:"name" minLength:"1" maxLength:"100" example:"ci" doc:"What the token is for."`
	Tenant    *string    `json:"tenant" required:"false" example:"shop" doc:"The one tenant that it works for; none for the whole cluster."`
	Role      string     `json:"role" enum:"reader,writer,admin" doc:"A reader reads, a writer also changes rows, and an admin also changes schemas and runs jobs."`
	ExpiresAt *time.Time `json:"expires_at" required:"false" doc:"When it stops working; none for never."`
}

// A Token is a token, without its secret.
type Token struct {
	ID        string     `json:"id" example:"2"`
	Name      string     `json:"name" example:"ci"`
	Tenant    *string    `json:"tenant" example:"shop" doc:"Null for a token of the cluster."`
	Role      string     `json:"role" enum:"reader,writer,admin"`
	CreatedAt time.Time  `json:"created_at"`
	ExpiresAt *time.Time `json:"expires_at"`
	Token     string     `json:"token,omitempty" doc:"The secret. Only the answer that creates the token has it."`
}

func tokenOf(t *control.Token) Token {
	return Token{
		ID: strconv.FormatUint(t.ID, 10), Name: t.Name, Tenant: orNull(t.Tenant), Role: string(t.Role),
		CreatedAt: t.CreatedAt, ExpiresAt: orNull(t.ExpiresAt),
	}
}

type tokenInput struct {
	ID string `path:"id" example:"2" doc:"The token's id."`
}

type tokenOutput struct{ Body Token }

func (s *server) tokenRoutes() {
	register(s, operation{
		id: "createToken", method: http.MethodPost, path: "/v1/tokens", tag: "Tokens", role: control.Admin, scope: anywhere,
		summary: "Create a token", description: "A tenant's admin can create tokens for that tenant only.",
		adjust: func(op *huma.Operation) { op.DefaultStatus = http.StatusCreated },
	}, func(ctx context.Context, in *struct{ Body TokenSpec }) (*tokenOutput, error) {
		record := &control.Token{Name: in.Body.Name, Role: control.Role(in.Body.Role)}
		if in.Body.Tenant != nil {
			record.Tenant = *in.Body.Tenant
		}
		if in.Body.ExpiresAt != nil {
			record.ExpiresAt = in.Body.ExpiresAt.UTC()
		}
		secret, err := s.Control.CreateToken(ctx, record)
		out := &tokenOutput{tokenOf(record)}
		out.Body.Token = secret
		return out, err
	})
	register(s, operation{
		id: "listTokens", method: http.MethodGet, path: "/v1/tokens", tag: "Tokens", role: control.Admin, scope: anywhere,
		summary: "List tokens",
	}, func(ctx context.Context, in *PageParams) (*listOutput[Token], error) {
		return page(*in, control.Tokens(ctx, s.Control.Catalog.State()), func(t *control.Token) string { return numberKey(t.ID) }, tokenOf)
	})
	register(s, operation{
		id: "getOwnToken", method: http.MethodGet, path: "/v1/tokens/self", tag: "Tokens", role: control.Reader, scope: anywhere,
		summary: "Read the token that the request carries",
	}, func(ctx context.Context, _ *struct{}) (*tokenOutput, error) {
		return &tokenOutput{tokenOf(control.PrincipalOf(ctx).Token)}, nil
	})
	register(s, operation{
		id: "getToken", method: http.MethodGet, path: "/v1/tokens/{id}", tag: "Tokens", role: control.Admin, scope: anywhere,
		summary: "Read a token",
	}, func(ctx context.Context, in *tokenInput) (*tokenOutput, error) {
		record, err := control.TokenNamed(ctx, s.Control.Catalog.State(), in.ID)
		if err != nil {
			return nil, err
		}
		return &tokenOutput{tokenOf(record)}, nil
	})
	register(s, operation{
		id: "deleteToken", method: http.MethodDelete, path: "/v1/tokens/{id}", tag: "Tokens", role: control.Admin, scope: anywhere,
		summary: "Revoke a token", description: "It stops working on all nodes at once.",
	}, func(ctx context.Context, in *tokenInput) (*struct{}, error) {
		return nil, s.Control.RevokeToken(ctx, in.ID)
	})
}
