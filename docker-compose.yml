# Keyfold with Postgres and Prometheus. docs/operations.md explains the choices.
#
#   (umask 077; echo "POSTGRES_PASSWORD=$(openssl rand -hex 24)" >.env)
#   docker compose up -d --build
#   docker compose logs keyfold      # the link that creates the first administrator
#
# Then give Prometheus an auditor's token, on standard input:
#
#   docker compose exec -T prometheus sh -c 'umask 077; cat >/prometheus/keyfold.token'

services:
  postgres:
    # The major version of the pg_dump in deploy/Dockerfile.
    image: postgres:15-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: keyfold
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?put a random hex POSTGRES_PASSWORD in .env}
      POSTGRES_INITDB_ARGS: --data-checksums
    volumes:
      - database:/var/lib/postgresql/data
    networks: [database]
    shm_size: 256m
    stop_grace_period: 2m
    healthcheck:
      # By TCP, because the temporary server that creates the database listens only on its socket.
      test: [CMD, pg_isready, -q, -h, 127.0.0.1, -U, keyfold]
      interval: 5s
      start_period: 1m

  keyfold:
    build:
      context: .
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    depends_on:
      postgres:
        condition: service_healthy
    environment:
      KEYFOLD_DATABASE_URL: postgres://keyfold:${POSTGRES_PASSWORD:?}@postgres/keyfold
      KEYFOLD_BACKUP_DIR: /var/backups/keyfold
      # Only while port 8080 is published on the host's loopback alone.
      KEYFOLD_ALLOW_PLAIN_HTTP: "true"
    ports:
      # IPv4 only: Docker's proxy for IPv6 would give every device the same address.
      - 0.0.0.0:5683:5683/udp
      - 127.0.0.1:8080:8080
    volumes:
      - key:/var/lib/keyfold
      - backups:/var/backups/keyfold
    networks: [default, database]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ulimits:
      # A core dump would hold keys.
      core: 0
    stop_grace_period: 20s

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - metrics:/prometheus
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

networks:
  database:
    internal: true

volumes:
  backups:
  database:
  key:
  metrics:
