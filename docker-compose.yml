# Your network: list its stations in deploy/ionocast.toml, then
#     docker compose up --detach --scale ingest=2 --scale api=2
# The simulated one, at http://127.0.0.1:8080:
#     docker compose --profile demo up demo
name: ionocast

x-container: &container
  build: .
  init: true
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 70s

x-role: &role
  <<: *container
  restart: unless-stopped
  environment:
    IONOCAST_CONFIG: /etc/ionocast/ionocast.toml
    IONOCAST_REDIS_URL: redis://redis:6379
  volumes:
    - ./deploy:/etc/ionocast:ro
    - data:/data
  depends_on:
    redis:
      condition: service_healthy

x-check: &check
  interval: 30s
  timeout: 15s
  retries: 3
  start_period: 60s

x-answers: &answers
  <<: *check
  test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/healthz', trust_env=False).raise_for_status()"]

services:
  redis:  # no published port: only these containers can reach it
    image: redis:7
    command: [redis-server, --port, "6379", --dir, /data, --appendonly, "yes", --save, "", --maxmemory-policy, noeviction]
    restart: unless-stopped
    volumes:
      - redis:/data
    healthcheck:
      <<: *check
      interval: 5s
      test: [CMD, redis-cli, -e, -p, "6379", ping]

  ingest:
    <<: *role
    command: [ingest]
    healthcheck:
      <<: *check
      test: [CMD, ionocast, health, ingest]

  estimator:  # a second one stands by
    <<: *role
    command: [estimate]
    healthcheck:
      <<: *check
      test: [CMD, ionocast, health, estimator]

  api:
    <<: *role
    command: [api, --port, "8000"]
    ports:
      - 127.0.0.1:8000-8009:8000  # each replica takes one of these
    ulimits:
      nofile: 65536
    healthcheck: *answers

  demo:
    <<: *container
    profiles: [demo]
    command: [demo, --port, "8000"]
    ports:
      - 127.0.0.1:8080:8000
    healthcheck: *answers

volumes:
  data:
  redis:
