package terraform

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"math/rand/v2"
	"net/http"
	"strconv"
	"time"

	"github.com/shoaldb/shoal/openapi/client"
)

// A retrier repeats a request that gets 503 or 429. That is safe for all that the
// provider sends: each request declares a state, or has an idempotency key.
type retrier struct {
	next     http.RoundTripper
	patience time.Duration
	agent    string
}

func newHTTPClient(roots *x509.CertPool, patience time.Duration, agent string) *http.Client {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig = &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
	return &http.Client{Transport: retrier{transport, patience, agent}}
}

func (r retrier) RoundTrip(request *http.Request) (*http.Response, error) {
	ctx, deadline := request.Context(), time.Now().Add(r.patience)
	request = request.Clone(ctx)
	request.Header.Set("User-Agent", r.agent)
	for backoff := 100 * time.Millisecond; ; backoff = min(2*backoff, 5*time.Second) {
		answer, err := r.next.RoundTrip(request)
		if err != nil || answer.StatusCode != http.StatusServiceUnavailable && answer.StatusCode != http.StatusTooManyRequests {
			return answer, err
		}
		seconds, _ := strconv.Atoi(answer.Header.Get("Retry-After")) // without it, the backoff decides
		delay := max(time.Duration(seconds)*time.Second, backoff) + rand.N(backoff/2)
		if time.Until(deadline) < delay {
			return answer, nil
		}
		var refusal client.Problem
		_ = json.NewDecoder(answer.Body).Decode(&refusal) // a gateway's answer has no code
		_ = answer.Body.Close()
		if err := pause(ctx, delay); err != nil {
			return nil, err
		}
		request = request.Clone(ctx)
		if refusal.Code == "unknown_outcome" {
			// It got past the check that the resource was absent, and may have created it.
			request.Header.Del("If-None-Match")
		}
		if request.GetBody != nil {
			if request.Body, err = request.GetBody(); err != nil {
				return nil, err
			}
		}
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
