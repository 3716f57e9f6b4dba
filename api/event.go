package api

import (
	"context"
	"fmt"
	"net/http"
	"reflect"
	"strconv"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// An Event says that a resource has changed. Read the resource to learn how.
type Event struct {
	Type    string  `json:"type" example:"job" doc:"cluster, node, tenant, log_stream, database, table_group, table, job and so on; or reset, if events were missed."`
	Tenant  *string `json:"tenant" example:"shop" doc:"The tenant that the resource belongs to, while that exists."`
	Name    string  `json:"name" example:"17" doc:"The resource's name or id."`
	State   *string `json:"state" example:"running" doc:"The new state of a job, node or tenant."`
	Deleted bool    `json:"deleted"`
}

// keepAliveEvery keeps proxies from closing a quiet stream.
const keepAliveEvery = 15 * time.Second

type eventsInput struct {
	LastEventID string `header:"Last-Event-ID" doc:"Resume after this event, on any node."`
}

func (s *server) eventRoutes() {
	register(s, operation{
		id: "watchEvents", method: http.MethodGet, path: "/v1/events", tag: "Jobs", role: control.Reader, scope: anywhere,
		summary: "Watch events", description: "Server-sent events, named by their type, each with an Event as its data.",
		document: func(op *huma.Operation) {
			op.Responses["200"].Content = map[string]*huma.MediaType{"text/event-stream": {Schema: schemaOf[Event](s)}}
		},
	}, func(_ context.Context, in *eventsInput) (*huma.StreamResponse, error) {
		last := s.Control.Catalog.State().LastEvent()
		if in.LastEventID != "" {
			var err error
			if last, err = strconv.ParseUint(in.LastEventID, 10, 64); err != nil {
				return nil, problem.Invalid("invalid_request", "Last-Event-ID: %q is not the id of an event", in.LastEventID)
			}
		}
		return &huma.StreamResponse{Body: func(ctx huma.Context) { s.streamEvents(ctx, last) }}, nil
	})
}

func schemaOf[T any](s *server) *huma.Schema {
	return s.huma.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[T](), true, "")
}

func (s *server) streamEvents(request huma.Context, last uint64) {
	_, w := humachi.Unwrap(request)
	request.SetHeader("Content-Type", "text/event-stream")
	request.SetStatus(http.StatusOK)
	ctx, cancel := context.WithCancel(request.Context())
	defer cancel()
	defer context.AfterFunc(s.Stopping, cancel)()
	principal, out := control.PrincipalOf(ctx), http.NewResponseController(w)
	var wrote time.Time
	_ = s.Control.Catalog.Watch(ctx, time.Second, func(state *catalog.State) bool {
		if _, err := principal.Renew(state); err != nil {
			return true
		}
		var text []byte
		events, complete := state.EventsAfter(last)
		if !complete || last > state.LastEvent() {
			events = []catalog.Event{{ID: state.LastEvent(), Type: "reset", Tenant: principal.TenantID}}
		}
		for _, e := range events {
			if last = e.ID; principal.Sees(e.Tenant) {
				text = fmt.Appendf(text, "id: %d\nevent: %s\ndata: %s\n\n", e.ID, e.Type, job.Encode(eventOf(state, e)))
			}
		}
		if text == nil && time.Since(wrote) < keepAliveEvery {
			return false
		} else if text == nil {
			text = []byte(": waiting\n\n")
		}
		wrote = time.Now()
		_ = out.SetWriteDeadline(wrote.Add(2 * keepAliveEvery)) // a client that stops reading is dropped, where the server can
		_, err := w.Write(text)
		return err != nil || out.Flush() != nil
	})
}

func eventOf(state *catalog.State, e catalog.Event) Event {
	event := Event{Type: e.Type, Name: e.Name, State: orNull(e.State), Deleted: e.Deleted}
	if tenant := catalog.Tenants.Get(state, e.Tenant); tenant != nil {
		event.Tenant = &tenant.Name
	}
	return event
}
