package api

import "github.com/shoaldb/shoal/openapi"

func (s *server) docRoutes() {
	explorer := openapi.Handler()
	for _, path := range []string{"/openapi.json", "/docs", "/docs/*"} {
		s.router.Method("GET", path, explorer)
	}
}
