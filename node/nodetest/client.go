package nodetest

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"
)

// A Client calls one node's REST API with one token.
type Client struct {
	T     testing.TB
	URL   string
	Token string
}

// With returns a client with another token.
func (c Client) With(token string) Client { return Client{c.T, c.URL, token} }

// A Response is an answer. Numbers in its JSON are json.Number.
type Response struct {
	Status int
	Header http.Header
	Text   string
	JSON   any
}

// Get returns the part of the JSON at a path such as "results.0.rows", or nil.
func (r Response) Get(path string) any {
	value := r.JSON
	for part := range strings.SplitSeq(path, ".") {
		switch v := value.(type) {
		case map[string]any:
			value = v[part]
		case []any:
			if i, err := strconv.Atoi(part); err == nil && i < len(v) {
				value = v[i]
			} else {
				return nil
			}
		default:
			return nil
		}
	}
	return value
}

// String returns the part at a path: text as it is, and anything else as JSON.
func (r Response) String(path string) string {
	if text, ok := r.Get(path).(string); ok {
		return text
	}
	text, _ := json.Marshal(r.Get(path)) // it came from JSON
	return string(text)
}

// Each returns the elements of the list at a path.
func (r Response) Each(path string) []Response {
	list, _ := r.Get(path).([]any)
	elements := make([]Response, len(list))
	for i, element := range list {
		elements[i].JSON = element
	}
	return elements
}

var httpClient = &http.Client{Timeout: 3 * time.Minute, Transport: &http.Transport{MaxIdleConnsPerHost: 64}}

// Try sends a request. body is sent as it is if it is a string, and else as JSON;
// headers are names and values in turn.
func (c Client) Try(method, path string, body any, headers ...string) (Response, error) {
	text, isText := body.(string)
	if !isText && body != nil {
		encoded, err := json.Marshal(body)
		if err != nil {
			return Response{}, err
		}
		text = string(encoded)
	}
	request, err := http.NewRequestWithContext(context.Background(), method, c.URL+path, strings.NewReader(text))
	if err != nil {
		return Response{}, err
	}
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	answer, err := httpClient.Do(request)
	if err != nil {
		return Response{}, err
	}
	defer func() { _ = answer.Body.Close() }()
	raw, err := io.ReadAll(answer.Body)
	r := Response{Status: answer.StatusCode, Header: answer.Header, Text: string(raw)}
	if err == nil && strings.HasSuffix(answer.Header.Get("Content-Type"), "json") && !strings.Contains(answer.Header.Get("Content-Type"), "ndjson") {
		decoder := json.NewDecoder(bytes.NewReader(raw))
		decoder.UseNumber()
		if err = decoder.Decode(&r.JSON); err != nil {
			err = fmt.Errorf("the answer is not JSON: %w: %.200s", err, raw)
		}
	}
	return r, err
}

// Do is Try that fails the test unless the answer has the wanted status.
func (c Client) Do(want int, method, path string, body any, headers ...string) Response {
	c.T.Helper()
	r, err := c.Try(method, path, body, headers...)
	if err != nil || r.Status != want {
		c.T.Fatalf("%s %s %.300v: got %d %.2000s %v; want %d", method, path, body, r.Status, r.Text, err, want)
	}
	return r
}

// Get reads a resource.
func (c Client) Get(path string) Response {
	c.T.Helper()
	return c.Do(http.StatusOK, http.MethodGet, path, nil)
}

// Job starts a job, and returns it once it has succeeded, is planned or is held.
func (c Client) Job(method, path string, body any, headers ...string) Response {
	c.T.Helper()
	separator := "?"
	if strings.Contains(path, "?") {
		separator = "&"
	}
	return c.Do(http.StatusOK, method, path+separator+"wait=150s", body, headers...)
}

// Refused fails the test unless a request gets a problem with a status and a code, whose detail mentions cause.
func (c Client) Refused(status int, code, cause, method, path string, body any, headers ...string) Response {
	c.T.Helper()
	r := c.Do(status, method, path, body, headers...)
	if r.String("code") != code || !strings.Contains(r.String("detail"), cause) || r.Header.Get("Content-Type") != "application/problem+json" {
		c.T.Errorf("%s %s: got %s; want a problem %s that mentions %q", method, path, r.Text, code, cause)
	}
	return r
}

// Script is the body of a request to /sql or /ddl.
func Script(sql string, args ...any) map[string]any {
	if len(args) == 0 {
		return map[string]any{"sql": sql}
	}
	return map[string]any{"sql": sql, "args": args}
}

// SQL runs a script in a tenant, and returns the rows of its last statement as JSON.
func (c Client) SQL(tenant, sql string, args ...any) string {
	c.T.Helper()
	results := c.Do(http.StatusOK, http.MethodPost, "/v1/tenants/"+tenant+"/sql", Script(sql, args...)).Each("results")
	return results[len(results)-1].String("rows")
}

// Expect fails the test unless the last statement of a script returns rows, written as JSON.
func (c Client) Expect(tenant, sql, rows string) {
	c.T.Helper()
	if got := c.SQL(tenant, sql); got != rows {
		c.T.Errorf("%s\n got %.2000s\nwant %s", sql, got, rows)
	}
}

// EventsUntil returns the events from the first on, up to one that contains a text.
func (c Client) EventsUntil(text string) string {
	c.T.Helper()
	ctx, cancel := context.WithTimeout(c.T.Context(), time.Minute)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, c.URL+"/v1/events", nil)
	if err != nil {
		c.T.Fatal(err)
	}
	req.Header = http.Header{"Authorization": {"Bearer " + c.Token}, "Last-Event-Id": {"0"}}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		c.T.Fatal(err)
	}
	defer func() { _ = resp.Body.Close() }()
	var events string
	for lines := bufio.NewScanner(resp.Body); !strings.Contains(events, text); events += lines.Text() + "\n" {
		if !lines.Scan() {
			c.T.Fatalf("no event has %s:\n%s", text, events)
		}
	}
	return events
}
