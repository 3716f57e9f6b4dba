# Without this tag go-mysql-server needs the ICU library.
export GOFLAGS := $(GOFLAGS) -tags=gms_pure_go

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
LDFLAGS := -X github.com/shoaldb/shoal/node.version=$(VERSION)
LINT := bin/golangci-lint-v2.15.0
CONCURRENT := ./internal/rpc ./internal/multiraft ./internal/store ./internal/logstream ./internal/catalog \
	./internal/route ./internal/txn ./internal/job ./internal/shadow ./internal/member

.PHONY: build demo test race lint generate

build:
	go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/...

demo: build
	bin/shoal demo

test:
	go test ./...

race:
	go test -race -short $(CONCURRENT)

lint: $(LINT)
	go vet ./...
	$(LINT) run

$(LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(subst bin/golangci-lint-,,$@)
	mv bin/golangci-lint $@

generate:
	go run ./tools/protogen $(wildcard internal/*/*.proto)
	go generate ./openapi/...
