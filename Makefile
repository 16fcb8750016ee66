# make          builds ./enrichd for this machine
# make dist     builds static binaries for all PLATFORMS into dist/, with SHA256SUMS
# make schema   rewrites the JSON Schema of the pipeline file
# make snapshot RELEASE=v1.2.0   records what this release promises, for the tests of later ones

VERSION   ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64

BUILD  = CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.version=$(VERSION)'
SHA256 = $(shell command -v sha256sum || echo shasum -a 256)

.PHONY: build dist schema snapshot

build:
	$(BUILD) -o enrichd ./cmd/enrichd

dist:
	rm -rf dist
	@set -e; for platform in $(PLATFORMS); do \
		export GOOS=$${platform%/*} GOARCH=$${platform#*/}; \
		file=dist/enrichd-$$GOOS-$$GOARCH$$(go env GOEXE); \
		echo "$$file"; \
		$(BUILD) -o "$$file" ./cmd/enrichd; \
	done
	cd dist && $(SHA256) enrichd-* >SHA256SUMS

schema:
	go run ./cmd/enrichd schema >docs/pipeline.schema.json

snapshot:
	$(if $(RELEASE),,$(error name the release: make snapshot RELEASE=v1.2.0))
	ENRICHD_SNAPSHOT='$(RELEASE)' go test -count=1 -run '^TestPromised' ./internal/checks/promises ./cmd/enrichd
