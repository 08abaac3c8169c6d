# Build from the top of the repository: docker build -f deploy/Dockerfile -t keyfold .

FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
# For a quick trial: --build-arg CARGO_PROFILE_RELEASE_OPT_LEVEL=0 --build-arg CARGO_PROFILE_RELEASE_LTO=off
ARG CARGO_PROFILE_RELEASE_OPT_LEVEL=3
ARG CARGO_PROFILE_RELEASE_LTO=thin
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --locked --release -p keyfold && install --strip target/release/keyfold /keyfold

FROM debian:bookworm-slim
# pg_restore reads the first release's backups. curl is for the health check.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl postgresql-client-15 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /var/lib/keyfold --shell /usr/sbin/nologin keyfold \
    && install -d -m 700 -o keyfold -g keyfold /var/lib/keyfold /var/backups/keyfold
COPY --from=build /keyfold /usr/local/bin/keyfold

USER 10001:10001
# The image has no Postgres server, so set KEYFOLD_DATABASE_URL. HTTP is not on loopback, so also set
# KEYFOLD_TLS_CERT and KEYFOLD_TLS_KEY, or KEYFOLD_ALLOW_PLAIN_HTTP.
ENV KEYFOLD_DATA_DIR=/var/lib/keyfold KEYFOLD_HTTP=0.0.0.0:8080 KEYFOLD_LOG_FORMAT=json
VOLUME /var/lib/keyfold
EXPOSE 5683/udp 8080/tcp
HEALTHCHECK --start-period=30s \
    CMD curl -fsS http://127.0.0.1:8080/readyz || curl -fsSk https://127.0.0.1:8080/readyz || exit 1
ENTRYPOINT ["keyfold"]
CMD ["serve"]
