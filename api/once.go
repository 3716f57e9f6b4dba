package api

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"

	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

const (
	idempotencyHeader = "Idempotency-Key"
	// maxKeptAnswer is the largest answer that a repeated request gets again.
	maxKeptAnswer = 256 << 10
)

// A claim is a request's hold on its idempotency key.
type claim struct {
	key string
	// job is set once the receipt names the job that the request started.
	job bool
}

type claimKey struct{}

// An answer is what a request was told.
type answer struct {
	Status      int    `json:"status"`
	ContentType string `json:"content_type,omitempty"`
	Body        []byte `json:"body,omitempty"`
	TooLarge    bool   `json:"too_large,omitempty"`
}

type humaContext huma.Context

// A recorder holds an answer back until its receipt is safe, so that a client that
// has it can count on a repetition getting the same.
type recorder struct {
	humaContext
	answer
	// spill is called when the answer outgrows the recorder, which then passes it through.
	spill func()
}

func (r *recorder) Unwrap() huma.Context  { return r.humaContext }
func (r *recorder) SetStatus(status int)  { r.answer.Status = status }
func (r *recorder) Status() int           { return r.answer.Status }
func (r *recorder) BodyWriter() io.Writer { return r }

func (r *recorder) Write(p []byte) (int, error) {
	if !r.TooLarge && len(r.Body)+len(p) > maxKeptAnswer {
		r.TooLarge = true
		r.spill()
	}
	if r.TooLarge {
		return r.humaContext.BodyWriter().Write(p)
	}
	r.Body = append(r.Body, p...)
	return len(p), nil
}

// once makes a POST with an idempotency key run once.
func (s *server) once(op operation, limit int64) func(huma.Context, func(huma.Context)) {
	return func(ctx huma.Context, next func(huma.Context)) {
		if ctx.Header(idempotencyHeader) == "" {
			next(ctx)
			return
		}
		r, w := humachi.Unwrap(ctx)
		request, err := fingerprint(op, r, limit)
		if err != nil {
			refuse(ctx, err)
			return
		}
		// Only the holder of both the token and the key can find the receipt, or open its answer.
		secret := bearer(ctx) + "\x00" + ctx.Header(idempotencyHeader)
		name, seal := sha256.Sum256([]byte("name\x00"+secret)), newSeal(secret)
		held := &claim{key: hex.EncodeToString(name[:])}
		earlier, err := s.Control.Claim(ctx.Context(), held.key, request)
		if err == nil && earlier != nil {
			ctx.SetHeader("Idempotent-Replayed", "true")
			err = s.replay(ctx, earlier, seal)
		}
		if err != nil {
			refuse(ctx, err)
		}
		if err != nil || earlier != nil {
			return
		}

		// The request goes on if its client goes: the retry will want the outcome.
		running := context.WithValue(context.WithoutCancel(ctx.Context()), claimKey{}, held)
		out := &recorder{humaContext: ctx}
		out.spill = func() {
			out.ContentType = w.Header().Get("Content-Type")
			if !held.job {
				s.settle(running, held.key, out.answer, seal)
			}
			ctx.SetStatus(out.answer.Status)
			_, _ = ctx.BodyWriter().Write(out.Body) // the client has gone
		}
		defer func() {
			if out.answer.Status == 0 { // the handler panicked
				s.settle(running, held.key, answer{Status: http.StatusInternalServerError}, seal)
			} else if !out.TooLarge {
				out.spill()
			}
		}()
		next(huma.WithContext(out, running))
	}
}

// fingerprint identifies a request, apart from how long it waits. A streamed body counts by its length.
func fingerprint(op operation, r *http.Request, limit int64) (string, error) {
	query := r.URL.Query()
	query.Del("wait")
	hash := sha256.New()
	_, _ = fmt.Fprintln(hash, (&url.URL{Path: r.URL.Path, RawQuery: query.Encode()}).String()) // a hash takes any write
	if op.stream {
		_, _ = fmt.Fprintln(hash, r.ContentLength)
	} else {
		body, err := io.ReadAll(io.TeeReader(io.LimitReader(r.Body, limit+1), hash))
		if err != nil {
			return "", problem.Invalid("invalid_request", "the body could not be read: %v", err)
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
	return hex.EncodeToString(hash.Sum(nil)), nil
}

func newSeal(secret string) cipher.AEAD {
	key := sha256.Sum256([]byte("seal\x00" + secret))
	block, _ := aes.NewCipher(key[:])              // the size of the key is right
	seal, _ := cipher.NewGCMWithRandomNonce(block) // and so is the cipher
	return seal
}

// settle stores an answer. A refusal that is worth retrying, and did nothing, frees the key instead.
func (s *server) settle(ctx context.Context, key string, given answer, seal cipher.AEAD) {
	var sealed []byte
	var p Problem
	retryable := given.Status == http.StatusServiceUnavailable || given.Status == http.StatusTooManyRequests
	if !retryable || json.Unmarshal(given.Body, &p) != nil || p.Code == problem.CodeUnknownOutcome || p.Statement > 1 {
		if given.TooLarge {
			given.Body = nil
		}
		sealed = seal.Seal(nil, nil, job.Encode(given), nil)
	}
	s.record(ctx, key, "", sealed)
}

// record keeps trying in the background if it must, because retries wait for the receipt.
func (s *server) record(ctx context.Context, key, job string, sealed []byte) {
	if s.Control.Settle(ctx, key, job, sealed) == nil {
		return
	}
	go func() {
		for problem.Transient(s.Control.Settle(s.Stopping, key, job, sealed)) && s.Stopping.Err() == nil {
			continue // each try waits for the root
		}
	}()
}

// claimJob notes in a request's receipt, if it has one, the job that it has started.
func (s *server) claimJob(ctx context.Context, j *job.Job) {
	if held, ok := ctx.Value(claimKey{}).(*claim); ok {
		held.job = true
		s.record(ctx, held.key, j.Name(), nil)
	}
}

// replay answers as the first request was answered, or with its job as that stands now.
func (s *server) replay(ctx huma.Context, earlier *control.Receipt, seal cipher.AEAD) error {
	if earlier.Job != "" {
		out, err := s.follow(ctx.Context(), earlier.Job, WaitParams{Wait: ctx.Query("wait")})
		if err == nil {
			ctx.SetHeader("Location", out.Location)
			writeJSON(ctx, out.Status, "application/json", out.Body)
		}
		return err
	}
	text, err := seal.Open(nil, nil, earlier.Answer, nil)
	if err != nil {
		return err
	}
	given, err := job.Decode[answer](text)
	if err != nil {
		return err
	} else if given.TooLarge {
		return problem.Conflict("answer_not_kept", "the request has run, with status %d, but its answer was too large to keep", given.Status)
	}
	ctx.SetHeader("Content-Type", given.ContentType)
	ctx.SetStatus(given.Status)
	_, _ = ctx.BodyWriter().Write(given.Body) // the client has gone
	return nil
}
