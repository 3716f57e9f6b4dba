package api

import (
	"net/http"

	"github.com/shoaldb/shoal/web"
)

func (s *server) dashboardRoutes() {
	for path, file := range web.Files() {
		s.router.Method(http.MethodGet, path, file)
		s.router.Method(http.MethodHead, path, file)
	}
}
