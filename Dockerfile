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
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -buildvcs=false \
    -ldflags "-s -w -X github.com/sott-operator/sott-operator/internal/version.stamped=$VERSION" \
    -o /out/ ./cmd/sott-operator ./cmd/sott-agent

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=build /out/sott-operator /out/sott-agent /
USER 65532:65532
ENTRYPOINT ["/sott-operator"]
