package api

import (
	"bufio"
	"cmp"
	"io"
	"net/http"
	"sync"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"

	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/problem"
)

// A load is the requests that are under way, and the bytes of their bodies.
type load struct{ requests, bytes int64 }

// A tenant may take a quarter of the node, so that it takes four floods to shut out a fifth tenant.
var (
	tenantLoad = load{requests: 1024, bytes: 2 * maxDataBody}
	nodeLoad   = load{4 * tenantLoad.requests, 4 * tenantLoad.bytes}
)

func (l load) plus(sign int64, other load) load {
	return load{l.requests + sign*other.requests, l.bytes + sign*other.bytes}
}

func (l load) within(limit load) bool { return l.requests <= limit.requests && l.bytes <= limit.bytes }

// An admission refuses requests that would overload the node, before it reads their bodies.
type admission struct {
	mu      sync.Mutex
	node    load
	tenants map[string]load
}

// enter takes in a request for a tenant. Those about the cluster, for "", are never
// refused for the tenants' sake, so that an admin can act during a flood.
func (a *admission) enter(tenant string, request load) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.tenants[tenant].plus(1, request).within(tenantLoad) {
		return problem.New(http.StatusTooManyRequests, "overloaded",
			"a node takes %d requests of one tenant at a time, with %d MiB of bodies; send fewer at once", tenantLoad.requests, tenantLoad.bytes>>20)
	} else if tenant != "" && !a.node.plus(1, request).within(nodeLoad) {
		return problem.New(http.StatusServiceUnavailable, "overloaded", "this node is serving as many requests as it can; try again, or another node")
	}
	a.count(tenant, 1, request)
	return nil
}

func (a *admission) leave(tenant string, request load) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.count(tenant, -1, request)
}

func (a *admission) count(tenant string, sign int64, request load) {
	a.node, a.tenants[tenant] = a.node.plus(sign, request), a.tenants[tenant].plus(sign, request)
	if a.tenants[tenant].requests == 0 {
		delete(a.tenants, tenant)
	}
}

// streamCost stands for the buffers of a body that goes to disk.
const streamCost = 1 << 20

func (s *server) admit(op operation, limit int64) func(huma.Context, func(huma.Context)) {
	return func(ctx huma.Context, next func(huma.Context)) {
		r, _ := humachi.Unwrap(ctx)
		request := load{1, streamCost}
		if !op.stream {
			request.bytes = bodySize(r, limit)
		}
		if request.bytes > limit {
			refuse(ctx, problem.New(http.StatusRequestEntityTooLarge, "body_too_large", "the body has %d bytes, and this route takes %d MiB at most", request.bytes, limit>>20))
			return
		}
		tenant := control.PrincipalOf(ctx.Context()).Tenant
		if op.scope == inTenant {
			tenant = cmp.Or(tenant, ctx.Param("tenant"))
		}
		if err := s.admission.enter(tenant, request); err != nil {
			refuse(ctx, err)
			return
		}
		s.requests.running.Inc()
		defer s.requests.running.Dec()
		defer s.admission.leave(tenant, request)
		if op.scope == inTenant && (op.data || op.synced) { // SQL and rows
			defer s.Gate.Enter(ctx.Context(), tenant)()
		}
		next(ctx)
	}
}

// bodySize counts a body of unknown length as the largest, unless it ends soon.
func bodySize(r *http.Request, limit int64) int64 {
	const soon = 64 << 10
	if r.ContentLength >= 0 {
		return r.ContentLength
	}
	buffered := bufio.NewReaderSize(r.Body, soon)
	r.Body = io.NopCloser(buffered)
	if head, _ := buffered.Peek(soon); len(head) < soon { // the next read meets any error again
		return int64(len(head))
	}
	return limit
}
