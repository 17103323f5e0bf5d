# Any image with Go and CA certificates will do as the builder.
ARG BUILDER=golang:1.26

FROM --platform=$BUILDPLATFORM $BUILDER AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS
ARG TARGETARCH
ARG VERSION
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -buildvcs=false \
    -ldflags "-s -w -X github.com/sott-operator/sott-operator/internal/version.stamped=$VERSION" \
    -o /out/ ./cmd/sott-operator ./cmd/sott-agent

FROM scratch
ARG VERSION
ARG REVISION
LABEL org.opencontainers.image.title="sott-operator" \
      org.opencontainers.image.description="Keeps short-lived tokens fresh in Kubernetes Secrets" \
      org.opencontainers.image.source="https://github.com/sott-operator/sott-operator" \
      org.opencontainers.image.version="$VERSION" \
      org.opencontainers.image.revision="$REVISION"
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=build /out/sott-operator /out/sott-agent /
USER 65532:65532
ENTRYPOINT ["/sott-operator"]
