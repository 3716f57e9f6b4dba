package proxy

import (
	"bytes"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptrace"
	"net/http/httputil"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/rpc"
)

// maxHeld bounds the bodies that are held in memory, to route by and to send again. Larger ones stream.
const maxHeld = 1 << 20

// ServeHTTP answers the probes and /metrics, and passes all else on.
func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch path := r.URL.Path; {
	case r.Method != http.MethodGet || path != "/healthz" && path != "/readyz" && path != "/metrics":
		(&httputil.ReverseProxy{
			Rewrite: func(r *httputil.ProxyRequest) {
				r.Out.URL.Scheme, r.Out.URL.Host, r.Out.URL.RawQuery = "http", "node", r.In.URL.RawQuery
			},
			Transport:    forwarder{p},
			ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) { writeProblem(w, err) },
			ErrorLog:     slog.NewLogLogger(p.logger.Handler(), slog.LevelDebug),
		}).ServeHTTP(w, r)
	case path == "/metrics":
		scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		if secret = strings.TrimSpace(secret); !strings.EqualFold(scheme, "Bearer") {
			secret = ""
		}
		if _, err := ask(r.Context(), p, 0, methodAuthorize, &secret); err != nil {
			writeProblem(w, err)
			return
		}
		promhttp.HandlerFor(p.registry, promhttp.HandlerOpts{}).ServeHTTP(w, r)
	case path == "/readyz" && len(p.roster.open()) == 0:
		writeProblem(w, problem.Unavailable("the proxy can reach no node of the cluster"))
	default:
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"status":"ok","node":"proxy"}`+"\n") // the client has gone
	}
}

func writeProblem(w http.ResponseWriter, err error) {
	p := problem.From(err)
	w.Header().Set("Content-Type", "application/problem+json")
	switch p.Status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "1")
	}
	w.WriteHeader(p.Status)
	_ = json.NewEncoder(w).Encode(struct { // the client has gone
		Title string `json:"title"`
		*problem.Problem
	}{http.StatusText(p.Status), p})
}

// A forwarder sends a request to its node.
type forwarder struct{ *Proxy }

func (f forwarder) RoundTrip(r *http.Request) (*http.Response, error) {
	var held []byte
	// Files and large bodies are not asked for until the node has seen the head of their request.
	file := strings.HasSuffix(r.URL.Path, "/imports") || strings.HasSuffix(r.URL.Path, "/restore")
	if r.Body != nil && r.ContentLength <= maxHeld && (!file || r.Method != http.MethodPost) {
		var err error
		if held, err = io.ReadAll(io.LimitReader(r.Body, maxHeld+1)); err != nil {
			return nil, problem.Invalid("invalid_request", "the body cannot be read: %v", err)
		} else if len(held) <= maxHeld {
			r.Body = nil
		}
	}
	streams := r.Body != nil
	c, harmlessly := f.routeHTTP(r, held)
	for tried := []rpc.NodeID{}; ; f.retries.Inc() {
		s, err := f.roster.lease(r.Context(), c.node, c.units, tried)
		if err != nil {
			return nil, err
		}
		tried = append(tried, s.id)
		response, sent, err := forward(s, r, held)
		if err == nil {
			f.observeHTTP(c, s.id, response.Header)
			return response, nil
		}
		switch {
		case sent && !harmlessly:
			return nil, errUnknown(err)
		case sent && streams || len(tried) == maxTries || r.Context().Err() != nil:
			return nil, harmless(problem.Unreachable("%v", err))
		}
	}
}

// forward makes one try, whose body is held and then what is left of r's. It releases
// the node on an error, and else when the response's body is closed.
func forward(s *station, r *http.Request, held []byte) (_ *http.Response, sent bool, _ error) {
	var connected atomic.Bool
	out := r.WithContext(httptrace.WithClientTrace(r.Context(), &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }}))
	if r.Body != nil {
		out.Body = io.NopCloser(io.MultiReader(bytes.NewReader(held), r.Body))
	} else if out.ContentLength, out.TransferEncoding = int64(len(held)), nil; len(held) > 0 {
		out.Body = io.NopCloser(bytes.NewReader(held))
	}
	response, err := s.transport.RoundTrip(out)
	if err != nil {
		s.release()
		return nil, connected.Load(), err
	}
	response.Body = leasedBody{response.Body, sync.OnceFunc(s.release)}
	if response.ContentLength > 0 && response.ContentLength <= maxHeld {
		// Reading it all first lets a node's death be hidden even now.
		body, err := io.ReadAll(response.Body)
		_ = response.Body.Close() // it has been read
		if err != nil {
			return nil, true, err
		}
		response.Body = io.NopCloser(bytes.NewReader(body))
	}
	return response, true, nil
}

type leasedBody struct {
	io.ReadCloser
	release func()
}

func (b leasedBody) Close() error {
	defer b.release()
	return b.ReadCloser.Close()
}

func (p *Proxy) observeHTTP(c choice, node rpc.NodeID, header http.Header) {
	plans := route.ParsePlans(header.Get(route.PlansHeader))
	for plan := route.Local; plan <= route.Distributed; plan++ {
		p.plans.WithLabelValues(plan.String()).Add(float64(plans[plan]))
	}
	if plans == (route.Plans{route.Remote: 1}) { // in a longer script, some statement may belong elsewhere
		c.observe(node, route.Remote)
	}
}
