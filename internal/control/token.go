package control

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

// maxTokens bounds the tokens of one tenant, and those of the cluster.
const maxTokens = 1000

// A Token is the record of a secret, which is itself never stored.
type Token struct {
	ID   uint64 `json:"id"`
	Hash string `json:"hash"`
	Name string `json:"name"`
	Role Role   `json:"role"`
	// TenantID is Cluster for a token that works everywhere.
	TenantID  uint64    `json:"tenant_id,omitempty"`
	Tenant    string    `json:"tenant,omitempty"`
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// Verifiers check a MySQL login, by the name of its plugin.
	Verifiers map[string][]byte `json:"verifiers"`
}

var tokens = catalog.NewKind("token", func(t *Token) []any { return []any{t.Hash} })

func hashSecret(state *catalog.State, secret string) string {
	var salt string
	if cluster := catalog.Clusters.Get(state); cluster != nil {
		salt = cluster.ID
	}
	sum := sha256.Sum256([]byte(salt + "/" + secret))
	return hex.EncodeToString(sum[:])
}

// NewSecret returns a random secret of 130 bits.
func NewSecret() string { return "shoal_" + strings.ToLower(rand.Text()) }

func addToken(tx *catalog.Tx, token *Token, secret string) {
	token.ID, token.Hash = tx.Allocate("token", 1, 1), hashSecret(tx.State, secret)
	token.CreatedAt, token.Verifiers = time.Now().UTC().Truncate(time.Second), verifiers(secret)
	tokens.Put(tx, token)
}

// FirstToken returns the part of founding a cluster that makes a secret its admin token.
func FirstToken(secret string) func(*catalog.Tx) error {
	return func(tx *catalog.Tx) error {
		addToken(tx, &Token{Name: "admin", Role: Admin}, secret)
		return nil
	}
}

// CreateToken issues a token with the given name, role, tenant and expiry, and returns
// its secret. A tenant's admin can issue tokens for that tenant only.
func (c *Control) CreateToken(ctx context.Context, token *Token) (secret string, err error) {
	if err := RequireIn(ctx, Admin, token.Tenant); err != nil {
		return "", err
	}
	if !token.ExpiresAt.IsZero() && token.ExpiresAt.Before(time.Now()) {
		return "", problem.Invalid("invalid_token", "expires_at lies in the past")
	}
	return c.issue(ctx, token)
}

func (c *Control) issue(ctx context.Context, token *Token) (string, error) {
	secret := NewSecret()
	return secret, c.Catalog.Update(ctx, func(tx *catalog.Tx) error {
		if token.Tenant != "" {
			tenant, err := ReadyTenant(tx.State, token.Tenant)
			if err != nil {
				return err
			}
			token.TenantID = tenant.ID
		}
		peers := 0
		for _, other := range tokens.List(tx.State) {
			if !other.stands(tx.State) {
				tokens.Delete(tx, other)
			} else if other.TenantID == token.TenantID {
				peers++
			}
		}
		if peers >= maxTokens {
			return problem.Conflict("too_many_tokens", "there are %d tokens already; revoke some", maxTokens)
		}
		addToken(tx, token, secret)
		return nil
	})
}

// stands is false for a token whose tenant has been deleted.
func (t *Token) stands(state *catalog.State) bool {
	return t.TenantID == Cluster || catalog.Tenants.Get(state, t.TenantID) != nil
}

// Tokens lists the tokens that the context's principal may see, oldest first.
func Tokens(ctx context.Context, state *catalog.State) []*Token {
	list := slices.DeleteFunc(tokens.List(state), func(t *Token) bool { return !t.stands(state) || !PrincipalOf(ctx).Sees(t.TenantID) })
	slices.SortFunc(list, func(a, b *Token) int { return cmp.Compare(a.ID, b.ID) })
	return list
}

// TokenNamed finds a token that the context's principal may see, by its id.
func TokenNamed(ctx context.Context, state *catalog.State, id string) (*Token, error) {
	for _, t := range Tokens(ctx, state) {
		if strconv.FormatUint(t.ID, 10) == id {
			return t, nil
		}
	}
	return nil, problem.NotFound("token_not_found", "there is no token %q", id)
}

// RevokeToken deletes a token, unless it is the last one that can administer the cluster.
func (c *Control) RevokeToken(ctx context.Context, id string) error {
	lasting := func(t *Token) bool { return t.TenantID == Cluster && t.Role == Admin && t.ExpiresAt.IsZero() }
	return c.Catalog.Update(ctx, func(tx *catalog.Tx) error {
		token, err := TokenNamed(ctx, tx.State, id)
		if err != nil {
			return err
		}
		tokens.Delete(tx, token)
		if lasting(token) && !slices.ContainsFunc(tokens.List(tx.State), lasting) {
			return problem.Conflict("last_admin_token", "this is the cluster's last admin token that does not expire; create another first")
		}
		return nil
	})
}

var methodRescue = rpc.NewMethod[struct{}, string]("control.rescue")

func (c *Control) rescue(ctx context.Context, _ *struct{}) (*string, error) {
	secret, err := c.issue(ctx, &Token{Name: "issued with the cluster key", Role: Admin})
	return &secret, err
}

// Rescue has the node at a peer address issue a new admin token. Knowing the cluster
// key, which peers has, is the authority.
func Rescue(ctx context.Context, peers *rpc.Peers, addr string) (string, error) {
	secret, err := methodRescue.CallAddr(ctx, peers, addr, &struct{}{})
	if err != nil {
		return "", err
	}
	return *secret, nil
}
