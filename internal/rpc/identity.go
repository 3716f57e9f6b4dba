package rpc

import (
	"context"
	"crypto/ed25519"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"net/http"
	"time"

	"github.com/shoaldb/shoal/internal/problem"
)

const protocolVersion = 1

// CodeRefused is how CallAddr reports a peer with another key, cluster or
// protocol version: the call was not delivered, and trying again will not help.
// Call reports the same causes as Unreachable, since a node's address can change.
const CodeRefused = "peer_refused"

var errWrongKey = errors.New("its cluster key differs from this node's")

type identity struct {
	Cluster string `json:"cluster"`
	Node    NodeID `json:"node"`
}

// A hello opens every stream. It is JSON so that any version can read it.
type hello struct {
	Version   int      `json:"version"`
	From      identity `json:"from"`
	To        NodeID   `json:"to"`
	Advertise string   `json:"advertise,omitempty"`
	// Stream names the handler; it is empty on the stream that carries calls.
	Stream string `json:"stream,omitempty"`
}

// admit decides whether the node self may hear from the sender of h.
func (h *hello) admit(self *identity) error {
	switch {
	case h.Version != protocolVersion:
		return refused("it speaks peer protocol version %d, not %d", protocolVersion, h.Version)
	case h.From.Cluster != "" && self.Cluster != "" && h.From.Cluster != self.Cluster:
		return refused("it belongs to cluster %q, not %q", self.Cluster, h.From.Cluster)
	case h.To == 0:
		return nil
	case self.Node == 0:
		return refused("it is not node %d: it has not joined a cluster", h.To)
	case h.To != self.Node:
		return refused("it is node %d, not node %d", self.Node, h.To)
	case h.From.Cluster != self.Cluster:
		return refused("it answers to its node id only within its cluster, and the caller named none")
	}
	return nil
}

func refused(format string, args ...any) error {
	return problem.New(http.StatusForbidden, CodeRefused, format, args...)
}

type callerKey struct{}

// Caller returns the node that made the call which ctx belongs to, or zero.
func Caller(ctx context.Context) NodeID {
	id, _ := ctx.Value(callerKey{}).(NodeID)
	return id
}

// deriveTLS turns the cluster key into one Ed25519 key pair that every node
// holds. Each side proves that it has the private key and accepts no other
// public key, so names, dates and clocks play no part. The derivation is
// stretched because anyone who connects sees the public key.
func deriveTLS(key string) (*tls.Config, error) {
	seed, err := pbkdf2.Key(sha256.New, key, []byte("shoal peer tls 1"), 20000, ed25519.SeedSize)
	if err != nil {
		return nil, fmt.Errorf("derive the peer key: %w", err)
	}
	private := ed25519.NewKeyFromSeed(seed)
	public := ed25519.PublicKey(private[ed25519.SeedSize:])
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotBefore: time.Unix(0, 0), NotAfter: time.Unix(1<<33, 0)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return nil, fmt.Errorf("make the peer certificate: %w", err)
	}
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}},
		NextProtos:             []string{"h2"},
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, //nolint:gosec // VerifyConnection pins the key instead of a chain.
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 || !public.Equal(state.PeerCertificates[0].PublicKey) {
				return errWrongKey
			}
			return nil
		},
	}, nil
}
