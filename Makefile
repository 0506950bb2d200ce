export AWS_EC2_METADATA_DISABLED := true
export MINIO_UPDATE := off

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PLATFORMS := linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
IMAGE_PLATFORMS := linux/amd64 linux/arm64
DIST ?= dist
INSTALL := go run ./internal/testkit/devstore/install

.PHONY: test tools lint fuzz mutants bench dist image ceph ceph-tools seaweedfs test-ceph test-seaweedfs

# Everything: on MinIO with the race detector, then on the embedded store. The simulation uses neither
# store, and runs only in the second pass, because the race detector keeps its seeds from replaying.
test: tools
	BUCKETDAV_TEST_STRICT=1 BUCKETDAV_TEST_STORE=minio go test -race -count=1 -p 1 -timeout 45m -skip '^TestSimulation' ./...
	BUCKETDAV_TEST_STRICT=1 go test -count=1 -p 1 -timeout 30m ./...

tools: clients
	$(INSTALL) minio rclone pebble seaweedfs

# Two more real stores. `make ceph` serves one on loopback until it is interrupted; `make test-ceph` runs the suite on it.
STORE_ADDRESS ?= 127.0.0.1:9000
PACKAGES ?= ./...
ceph seaweedfs:
	go run ./internal/testkit/devstore/run $@ $(STORE_ADDRESS)

test-ceph test-seaweedfs: tools
	BUCKETDAV_TEST_STRICT=1 BUCKETDAV_TEST_STORE=$(@:test-%=%) go test -count=1 -p 1 -timeout 45m $(PACKAGES)

ceph test-ceph: ceph-tools
ceph-tools:
	command -v radosgw && command -v ceph-mon && command -v ceph-osd || { sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
		$$sudo apt-get update && $$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends radosgw ceph-mon ceph-osd; }

lint:
	go build ./...
	go vet ./...
	"$$($(INSTALL) golangci-lint)" run ./...
	npx --yes --package typescript@7.1.2 tsc --project gateway/internal/web/assets/jsconfig.json

# Each fuzz target for FUZZTIME; `go test` runs only their seeds.
FUZZTIME ?= 20s
fuzz:
	for package in $$(grep -rl --include='*_test.go' '^func Fuzz' . | xargs -n1 dirname | sort -u); do \
		for target in $$(go test -list '^Fuzz' $$package | grep '^Fuzz'); do \
			go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) $$package || exit; \
		done; \
	done

# Breaks each guard of the core in turn, and fails unless a test notices. MUTANT picks some by name.
MUTANT ?=
mutants:
	go run ./internal/testkit/mutants $(MUTANT)

BENCH ?= .
bench:
	$(INSTALL) minio rclone
	BUCKETDAV_TEST_STRICT=1 BUCKETDAV_TEST_STORE=minio go test -p 1 ./bench ./internal/checksum ./s3fs/internal/bucket -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 120m

# Static binaries, with their checksums and their libraries' notices.
dist:
	go run ./infra/release dist '$(VERSION)' '$(DIST)' $(PLATFORMS)

# An archive for `docker load` or `podman load` for each platform. It needs neither to build.
image:
	go run ./infra/release image '$(VERSION)' '$(DIST)' $(IMAGE_PLATFORMS)

-include infra/aws.mk e2e/clients.mk
