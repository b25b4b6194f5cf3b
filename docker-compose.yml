# A demo on a generated job market: `docker compose up`, then http://127.0.0.1:8000.
# docs/guides/deployment.md says what to change for your own data.

x-requited: &requited
  build:
    context: .
    dockerfile: docker/Dockerfile
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]
  volumes: ["data:/data"]

x-store: &store
  REQUITED_DATABASE: postgresql://requited:${POSTGRES_PASSWORD:-demo}@database:5432/requited

services:
  api:
    <<: *requited
    command: [serve, --policy, live]
    environment:
      <<: *store
      # Only because the port is published on loopback. A key that is set is required all the same.
      REQUITED_ALLOW_NO_KEY: "true"
      REQUITED_READ_KEY: ${REQUITED_READ_KEY:-}
      REQUITED_WRITE_KEY: ${REQUITED_WRITE_KEY:-}
    ports: ["127.0.0.1:${PORT:-8000}:8000"]
    depends_on:
      database: {condition: service_healthy}
    restart: unless-stopped
    stop_grace_period: 30s # requests in progress get 20

  builder:
    <<: *requited
    command:
      - schedule
      - --events=/data/sample/events.csv
      - --users=/data/sample/users.csv
      - --rule=distance <= my.max_km
      - --rule=other.experience >= my.min_experience
      - --learn-from=field,wanted_field
    environment:
      <<: *store
      REQUITED_CRON: "*/10 * * * *"
      REQUITED_TUNE_SECONDS: "0"
    healthcheck: {disable: true} # the image's check is for the API
    depends_on:
      database: {condition: service_healthy}
      sample: {condition: service_completed_successfully}
    restart: unless-stopped

  sample:
    <<: *requited
    command: [demo, --write-to, /data/sample]
    healthcheck: {disable: true}

  database:
    image: postgres:15-bookworm
    environment:
      POSTGRES_USER: requited
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-demo}
      POSTGRES_DB: requited
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP: while the image sets up, a temporary server answers on the Unix socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=requited]
      interval: 2s
      retries: 60
    restart: unless-stopped

volumes:
  data:
  database:
