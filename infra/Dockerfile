# From the top of the checkout: docker build -f infra/Dockerfile -t bucketdav .
FROM golang:1.26 AS build
WORKDIR /src
COPY . .
ARG VERSION=unknown
RUN CGO_ENABLED=0 go build -tags nodynamic -trimpath -ldflags "-s -w -X main.version=${VERSION}" -o /bucketdav ./cmd/bucketdav

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /bucketdav /bucketdav
USER 65534:65534
ENV BUCKETDAV_LISTEN=:8080
EXPOSE 8080
ENTRYPOINT ["/bucketdav"]
CMD ["serve"]
