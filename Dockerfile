FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags=-s -o /out/activedns ./cmd/activedns && mkdir /out/state

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/activedns /activedns
COPY --from=build --chown=65532:65532 /out/state /var/lib/activedns
COPY deploy/docker/Corefile /etc/activedns/Corefile
USER 65532:65532
VOLUME /var/lib/activedns
EXPOSE 1053/udp 1053/tcp 9153
# The image has no shell. This asks the admin listener, at its default address.
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s CMD ["/activedns", "status"]
ENTRYPOINT ["/activedns"]
CMD ["serve", "-c", "/etc/activedns/Corefile"]
