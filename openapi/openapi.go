// Package openapi serves the OpenAPI document and an explorer for it that works
// offline. It is internal to Shoal; package client, below it, is for other programs.
package openapi

//go:generate go run ../tools/specgen openapi.json
//go:generate go run github.com/oapi-codegen/oapi-codegen/v2/cmd/oapi-codegen@v2.9.0 -config codegen/config.yaml openapi.json

import (
	_ "embed"
	"net/http"

	httpSwagger "github.com/swaggo/http-swagger/v2"
)

//go:embed openapi.json
var spec []byte

// Handler serves /openapi.json and /docs.
func Handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/openapi.json", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(spec) // the client has gone
	})
	mux.Handle("/docs", http.RedirectHandler("/docs/index.html", http.StatusFound))
	mux.Handle("/docs/", httpSwagger.Handler(httpSwagger.URL("/openapi.json"), httpSwagger.UIConfig(map[string]string{"validatorUrl": "null"})))
	return mux
}
