export GOFLAGS := $(GOFLAGS) -tags=gms_pure_go

.PHONY: test
test:
	go test ./...
