// Package client is the Go client of Shoal's REST API. Its types and the methods of
// [Client] are generated from the OpenAPI document, and it needs only the standard library.
//
// A method returns the answer's body, or an error, which is a [*Problem] if the server
// has refused. Its params may be nil. Numbers in rows and in a job's result are
// [encoding/json.Number], so that 64-bit integers stay exact. No request is retried,
// apart from the reads of [Client.WaitForJob].
package client

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
)

// A Client calls a node or a proxy with one token. It is safe for concurrent use.
type Client struct {
	endpoint, token string
	http            *http.Client
}

// An Option changes a new Client.
type Option func(*Client)

// WithHTTPClient sends requests through h, for TLS settings or retries.
func WithHTTPClient(h *http.Client) Option { return func(c *Client) { c.http = h } }

// New returns a client of an endpoint such as http://127.0.0.1:8480.
func New(endpoint, token string, options ...Option) (*Client, error) {
	u, err := url.Parse(endpoint)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || strings.ContainsAny(endpoint, "?#") {
		return nil, fmt.Errorf("the endpoint %q is not an address such as http://127.0.0.1:8480", endpoint)
	}
	c := &Client{endpoint: strings.TrimRight(endpoint, "/"), token: token, http: http.DefaultClient}
	for _, option := range options {
		option(c)
	}
	return c, nil
}

// Error returns the cause and the code.
func (p *Problem) Error() string {
	if p.Code == "" {
		return fmt.Sprintf("%d %s: %s", p.Status, p.Title, p.Detail)
	}
	return fmt.Sprintf("%s (%s)", p.Detail, p.Code)
}

// A CallOption changes one call.
type CallOption func(*call)

// StoreETag stores the answer's ETag, for the IfMatch of a later write.
func StoreETag(etag *string) CallOption { return func(r *call) { r.etag = etag } }

// A call is a request being put together. It keeps an error until it is sent.
type call struct {
	method, path string
	query        url.Values
	header       http.Header
	body         io.Reader
	etag         *string
	err          error
}

func newCall(method, path string, options []CallOption) *call {
	r := &call{method: method, path: path, query: url.Values{}, header: http.Header{}}
	for _, option := range options {
		option(r)
	}
	return r
}

// fill puts a value into the path. An empty one is refused, as it would name another route.
func (r *call) fill(name string, parts ...string) {
	escaped := make([]string, len(parts))
	for i, part := range parts {
		escaped[i] = url.PathEscape(part)
	}
	value := strings.Join(escaped, ",")
	if value == "" {
		r.err = fmt.Errorf("the %s is empty", name)
	}
	r.path = strings.Replace(r.path, "{"+name+"}", value, 1)
}

func set[T any](into interface{ Set(name, value string) }, name string, value *T) {
	if value != nil {
		into.Set(name, fmt.Sprint(*value))
	}
}

func (r *call) setBody(contentType string, body io.Reader) {
	r.header.Set("Content-Type", contentType)
	r.body = body
}

func (r *call) setJSON(body any) {
	text, err := json.Marshal(body)
	if err != nil {
		r.err = err
	}
	r.setBody("application/json", bytes.NewReader(text))
}

// open sends a call, and returns the body of a successful answer.
func (c *Client) open(ctx context.Context, r *call) (io.ReadCloser, error) {
	if r.err != nil {
		return nil, r.err
	}
	request, err := http.NewRequestWithContext(ctx, r.method, c.endpoint+r.path, r.body)
	if err != nil {
		return nil, err
	}
	request.URL.RawQuery, request.Header = r.query.Encode(), r.header
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	answer, err := c.http.Do(request)
	if err != nil {
		return nil, err
	}
	if answer.StatusCode >= http.StatusMultipleChoices {
		defer func() { _ = answer.Body.Close() }()
		return nil, problemIn(answer)
	}
	if r.etag != nil {
		*r.etag = answer.Header.Get("ETag")
	}
	return answer.Body, nil
}

// problemIn gives a Problem without a code for an error that is not Shoal's, such as a gateway's.
func problemIn(answer *http.Response) *Problem {
	if answer.Header.Get("Content-Type") == "application/problem+json" {
		if p, err := decode[*Problem](answer.Body, nil); err == nil && p != nil {
			return p
		}
	}
	text, _ := io.ReadAll(io.LimitReader(answer.Body, 512)) // the status says enough without it
	return &Problem{Status: int64(answer.StatusCode), Title: http.StatusText(answer.StatusCode), Detail: strings.TrimSpace(string(text))}
}

func decode[T any](body io.ReadCloser, err error) (T, error) {
	var value, zero T
	if err != nil {
		return zero, err
	}
	defer func() { _ = discard(body, nil) }()
	decoder := json.NewDecoder(body)
	decoder.UseNumber()
	if err := decoder.Decode(&value); err != nil {
		return zero, fmt.Errorf("read the answer: %w", err)
	}
	return value, nil
}

// discard reads a body to its end, so that its connection is used again.
func discard(body io.ReadCloser, err error) error {
	if err != nil {
		return err
	}
	_, _ = io.Copy(io.Discard, body) // the status has been seen
	return body.Close()
}
