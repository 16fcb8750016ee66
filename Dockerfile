# docker build --build-arg VERSION="$(git describe --tags --always)" -t enrichd .

FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY . .
ARG TARGETOS TARGETARCH VERSION=unknown
RUN --mount=type=cache,target=/go/pkg/mod --mount=type=cache,target=/root/.cache/go-build \
    GOOS=$TARGETOS GOARCH=$TARGETARCH make build VERSION="$VERSION"
RUN mkdir -p /empty/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
# Stream joins spill to /tmp.
COPY --from=build --chown=65532:65532 /empty/ /
COPY --from=build /src/enrichd /enrichd
USER 65532:65532
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["/enrichd", "ready"]
ENTRYPOINT ["/enrichd"]
CMD ["run", "-c", "/etc/enrichd/pipeline.yaml"]
