package control

import (
	"crypto/sha1" //nolint:gosec // mysql_native_password is defined on it
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"hash"

	"github.com/shoaldb/shoal/internal/catalog"
)

// The authentication plugins of the MySQL protocol that Shoal has.
const (
	NativePassword = "mysql_native_password"
	CachingSHA2    = "caching_sha2_password"
)

// A Proof is a MySQL client's answer to a nonce. It shows that the client knows a
// token's secret, without revealing it.
type Proof struct {
	Plugin   string `json:"plugin"`
	Nonce    []byte `json:"nonce"`
	Response []byte `json:"response"`
}

func digest(algorithm func() hash.Hash, parts ...[]byte) []byte {
	h := algorithm()
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

// verifiers returns the double hash of a secret for each plugin. One checks a proof, but cannot make one.
func verifiers(secret string) map[string][]byte {
	return map[string][]byte{
		NativePassword: digest(sha1.New, digest(sha1.New, []byte(secret))),
		CachingSHA2:    digest(sha256.New, digest(sha256.New, []byte(secret))),
	}
}

// proves unmasks the single hash of the secret that the response holds, and hashes it again.
func (p Proof) proves(token *Token) bool {
	verifier := token.Verifiers[p.Plugin]
	algorithm, mask := sha1.New, digest(sha1.New, p.Nonce, verifier)
	if p.Plugin == CachingSHA2 {
		algorithm, mask = sha256.New, digest(sha256.New, verifier, p.Nonce)
	}
	if len(p.Response) != len(mask) {
		return false
	}
	subtle.XORBytes(mask, mask, p.Response)
	return subtle.ConstantTimeCompare(digest(algorithm, mask), verifier) == 1
}

// LogIn finds the holder of a proof among the tokens that work in a tenant, and the
// tenant's id. Only a token of the cluster learns whether the tenant exists.
func LogIn(state *catalog.State, tenant string, proof Proof) (Principal, uint64, error) {
	for token := range tokens.All(state) {
		if token.TenantID != Cluster && token.Tenant != tenant || !proof.proves(token) {
			continue
		}
		principal, err := Principal{token}.Renew(state)
		if err != nil || tenant == catalog.SysTenant {
			return principal, catalog.SysTenantID, err
		}
		record, err := ReadyTenant(state, tenant)
		if err != nil {
			return Principal{}, 0, errUnauthorized(err.Error())
		}
		return principal, record.ID, nil
	}
	return Principal{}, 0, errUnauthorized(fmt.Sprintf("access denied for user %q: the password is not a token that works in this tenant", "root@"+tenant))
}
