# docker compose up --scale worker=8
# docker compose exec service cat /secrets/token      # for the page at http://127.0.0.1:8000

x-node: &node
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  shm_size: 512m  # Ray's object store
  cap_drop: [ALL]
  volumes:
    - secrets:/secrets

x-health: &health
  interval: 5s
  timeout: 5s
  retries: 3
  start_period: 5m  # on another kind of processor than the build's, the kernels compile again

services:
  head:
    <<: *node
    command: [deepen, head, --host, head]
    healthcheck:
      <<: *health
      test: [CMD, deepen-health, head]

  worker:
    <<: *node
    command: [deepen, worker, --address, "head:6379", --cpus, "1"]
    depends_on:
      head: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, deepen-health, worker]

  service:
    <<: *node
    command: [deepen, serve, --host, 0.0.0.0, --ray-address, "head:6379"]
    environment:
      DEEPEN_TOKEN: ${DEEPEN_TOKEN:-}
    ports:
      - "127.0.0.1:8000:8000"
    volumes:
      - data:/data
      - secrets:/secrets
    depends_on:
      head: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, deepen-health, service]

volumes:
  data:
  secrets:
