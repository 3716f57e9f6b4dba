# Without this tag go-mysql-server needs the ICU library.
export GOFLAGS := $(GOFLAGS) -tags=gms_pure_go

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
LDFLAGS := -X github.com/shoaldb/shoal/node.version=$(VERSION) -X main.version=$(VERSION)
PREFIX ?= /usr/local
PLATFORMS ?= linux-amd64 linux-arm64 darwin-arm64
LINT := bin/golangci-lint-v2.15.0
CONCURRENT := ./internal/rpc ./internal/multiraft ./internal/store ./internal/catalog ./internal/txn ./internal/job \
	./internal/shadow ./internal/member ./internal/bulk ./internal/control ./compaction
# These push many rows through one goroutine, and take minutes under the race detector.
BULKY := TestASweep|TestAMajorRewrites|TestSpaceComesBack|TestOutdatedMacroblocks|TestAnInterruptedMajor|TestAnImportOutlives|TestImport$$

.PHONY: build demo install dist test race lint lint-spec generate web web-test bench chaos

build:
	go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/...

demo: build
	bin/shoal demo

install: build
	install -d $(PREFIX)/bin && install bin/shoal $(PREFIX)/bin/

dist: $(PLATFORMS:%=dist-%)
	cd dist && shasum -a 256 shoal-$(VERSION)-*.tar.gz > shoal-$(VERSION).sha256

dist-%: NAME = shoal-$(VERSION)-$*
dist-%:
	CGO_ENABLED=0 GOOS=$(word 1,$(subst -, ,$*)) GOARCH=$(word 2,$(subst -, ,$*)) \
		go build -trimpath -ldflags '-s -w $(LDFLAGS)' -o dist/$(NAME)/ ./cmd/...
	cp -R README.md docs dist/$(NAME)/
	tar -C dist -czf dist/$(NAME).tar.gz $(NAME) && rm -r dist/$(NAME)

# Vetting all dependencies takes minutes, and lint does it.
test:
	go test -vet=off ./...
	@if command -v node >/dev/null && command -v npm >/dev/null && command -v chromium >/dev/null; then $(MAKE) web-test; \
	else echo "SKIPPED: the dashboard's tests need node, npm and chromium on the PATH"; fi

race:
	go test -vet=off -race -short -skip '$(BULKY)' $(CONCURRENT)

lint: $(LINT) lint-spec
	go vet ./...
	$(LINT) run

lint-spec:
	@if ! command -v npx >/dev/null; then echo "lint-spec: SKIPPED, because npm is not installed"; exit; fi; \
	cd openapi && REDOCLY_TELEMETRY=off REDOCLY_SUPPRESS_UPDATE_NOTICE=true npx --yes @redocly/cli@2.77.0 lint openapi.json

$(LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(subst bin/golangci-lint-,,$@)
	mv bin/golangci-lint $@

generate:
	go run ./tools/protogen $(wildcard internal/*/*.proto)
	go generate ./openapi/...

# The bundle is committed, so build does not need this.
web: web/node_modules/.package-lock.json
	cd web && npm run build

web-test: web/node_modules/.package-lock.json
	cd web && npm run check
	go test -vet=off ./web -count=1 -v -run TestBrowser -browser

web/node_modules/.package-lock.json: web/package.json web/package-lock.json
	cd web && npm ci

bench: build
	go run ./bench $(BENCH)

# See docs/faults.md. SEED=0 picks one.
chaos:
	go test ./e2e -run '^TestChaos$$' -v -count=1 -timeout 0 -chaos.seed=$(or $(SEED),0) -chaos.duration=$(or $(DURATION),5m)
