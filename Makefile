export AWS_EC2_METADATA_DISABLED := true
export MINIO_UPDATE := off

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PLATFORMS := linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
BUILD := CGO_ENABLED=0 go build -trimpath
INSTALL := go run ./internal/testkit/devstore/install
ARTIFACTS_DIR ?= dist/$(@:build-%=%)

.PHONY: test tools lint fuzz bench dist functions build-GatewayFunction build-StreamFunction build-MaintenanceFunction

# Everything, with no test skipped: on MinIO with the race detector, then on the embedded store.
test: tools
	BUCKETDAV_TEST_STRICT=1 BUCKETDAV_TEST_STORE=minio go test -race -count=1 -p 1 -timeout 45m ./...
	BUCKETDAV_TEST_STRICT=1 go test -count=1 -p 1 -timeout 30m ./...

tools:
	$(INSTALL) minio rclone
	e2e/install-clients.sh

lint:
	go build ./...
	go vet ./...
	"$$($(INSTALL) golangci-lint)" run ./...

# Each fuzz target for FUZZTIME; `go test` runs only their seeds.
FUZZTIME ?= 20s
fuzz:
	for package in $$(grep -rl --include='*_test.go' '^func Fuzz' . | xargs -n1 dirname | sort -u); do \
		for target in $$(go test -list '^Fuzz' $$package | grep '^Fuzz'); do \
			go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) $$package || exit; \
		done; \
	done

BENCH ?= .
bench:
	$(INSTALL) minio rclone
	BUCKETDAV_TEST_STRICT=1 BUCKETDAV_TEST_STORE=minio go test ./bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 60m

dist:
	for platform in $(PLATFORMS); do \
		os=$${platform%/*} arch=$${platform#*/}; \
		GOOS=$$os GOARCH=$$arch $(BUILD) -ldflags '-s -w -X main.version=$(VERSION)' \
			-o dist/bucketdav-$$os-$$arch$$(GOOS=$$os go env GOEXE) ./cmd/bucketdav || exit; \
	done

# `sam build` calls build-<LogicalId>, with ARTIFACTS_DIR set.
functions: build-GatewayFunction build-StreamFunction build-MaintenanceFunction

build-GatewayFunction build-StreamFunction: FUNCTION := gateway
build-MaintenanceFunction: FUNCTION := maintenance
build-GatewayFunction build-StreamFunction build-MaintenanceFunction:
	GOOS=linux GOARCH=arm64 $(BUILD) -tags lambda.norpc -ldflags '-s -w' -o "$(ARTIFACTS_DIR)/bootstrap" ./functions/$(FUNCTION)
