package api

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"runtime/pprof"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/problem"
)

type profileInput struct {
	Kind    string `path:"kind" enum:"cpu,heap,allocs,goroutine" example:"cpu" doc:"What to profile."`
	Seconds int    `query:"seconds" minimum:"1" maximum:"50" example:"10" doc:"How long a CPU profile runs; 10 by default."`
}

func (s *server) profileRoutes() {
	register(s, operation{
		id: "getProfile", method: http.MethodGet, path: "/v1/profiles/{kind}", tag: "Cluster", role: control.Admin, scope: inCluster,
		summary: "Profile the node", description: "Of the node that answers, for go tool pprof.", document: givesFile(binaryMediaType),
	}, func(ctx context.Context, in *profileInput) (*huma.StreamResponse, error) {
		if in.Kind != "cpu" && in.Seconds != 0 {
			return nil, problem.Invalid("invalid_option", "seconds is for a CPU profile")
		}
		return s.download(in.Kind+".pprof", binaryMediaType, func(w io.Writer) error {
			if in.Kind != "cpu" {
				return pprof.Lookup(in.Kind).WriteTo(w, 0)
			}
			if err := pprof.StartCPUProfile(w); err != nil {
				return problem.Conflict("profile_running", "%v", err)
			}
			defer pprof.StopCPUProfile()
			select {
			case <-time.After(time.Duration(cmp.Or(in.Seconds, 10)) * time.Second):
			case <-ctx.Done():
			}
			return nil
		}), nil
	})
}
