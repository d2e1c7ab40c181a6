# sender → proxy → receiver. The proxy is the only way between the two networks.
# Run `docker compose up --build`; docs/reference/containers.md lists the variables.
#
# The profile `tunnel` is a two-way demo: client ⇄ dial ⇄ proxy ⇄ serve ⇄ echo, with a network for each hop.
# Run `docker compose up --build --attach-dependencies tunnel-client`.

x-service: &service
  build:
    context: .
    dockerfile: docker/Dockerfile
    args:
      BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 10s
  healthcheck: &healthcheck
    # A command serves its metrics only once its socket is open.
    test:
      - CMD
      - python
      - -c
      - >-
        import http.client, os;
        server = http.client.HTTPConnection(os.environ['ALC_METRICS']);
        server.request('GET', '/metrics');
        raise SystemExit(server.getresponse().status != 200)
    interval: 3s
    timeout: 3s
    retries: 5
    start_period: 15s

x-radio: &radio
  ALC_AIRTIME: ${ALC_AIRTIME:-bitrate:50000}
  ALC_DUTY_CYCLE: ${ALC_DUTY_CYCLE:-10%}
  ALC_DUTY_PERIOD: ${ALC_DUTY_PERIOD:-1min}

x-tunnel: &tunnel
  <<: *service
  profiles: [tunnel]

services:
  sender:
    <<: *service
    command: [send, "udp://proxy:7401", --from, sensor]
    environment:
      <<: *radio
      ALC_SCHEME: ${ALC_SCHEME:-adaptive}
      ALC_INTERVAL: ${ALC_INTERVAL:-500ms}
      ALC_METRICS: 127.0.0.1:9400
    networks: [field]
    depends_on:
      proxy:
        condition: service_healthy

  proxy:
    <<: *service
    command: [proxy, "udp://0.0.0.0:7401", "udp://receiver:7400"]
    environment:
      ALC_CHANNEL: ${ALC_CHANNEL:-bernoulli:0.3}
      ALC_FRP: ${ALC_FRP:-0.5}
      ALC_METRICS: 127.0.0.1:9400
    networks: [field, gateway]
    depends_on:
      receiver:
        condition: service_healthy

  receiver:
    <<: *service
    command: [receive, "udp://0.0.0.0:7400", --format, jsonl]
    environment:
      <<: *radio
      ALC_METRICS: 127.0.0.1:9400
      ALC_SPOOL: /var/lib/alc/alc.spool
    volumes: ["spool:/var/lib/alc"]
    networks: [gateway]

  tunnel-client:
    <<: *tunnel
    entrypoint: [python, /opt/alc/udp_echo.py]
    command: [ask, "tunnel-dial:5000"]
    healthcheck:
      test: [NONE]  # It serves nothing, and no service waits for it.
    networks: [tunnel-clients]
    depends_on:
      tunnel-dial:
        condition: service_healthy

  tunnel-dial:
    <<: *tunnel
    command: [tunnel, dial, "udp://tunnel-proxy:7401", --from, "udp://0.0.0.0:5000"]
    environment:
      ALC_DEADLINE: ${TUNNEL_DEADLINE:-1s}
      ALC_METRICS: 127.0.0.1:9400
    ports: ["127.0.0.1:${TUNNEL_PORT:-7500}:5000/udp"]
    networks: [tunnel-clients, tunnel-near]
    depends_on:
      tunnel-proxy:
        condition: service_healthy

  tunnel-proxy:
    <<: *tunnel
    command: [proxy, "udp://0.0.0.0:7401", "udp://tunnel-serve:7400"]
    environment:
      ALC_LOSS: ${TUNNEL_LOSS:-20%}
      ALC_FEEDBACK_CHANNEL: same
      ALC_DELAY: ${TUNNEL_DELAY:-100ms}
      ALC_METRICS: 127.0.0.1:9400
    networks: [tunnel-near, tunnel-far]
    depends_on:
      tunnel-serve:
        condition: service_healthy

  tunnel-serve:
    <<: *tunnel
    command: [tunnel, serve, "udp://0.0.0.0:7400", --to, "udp://tunnel-echo:7000"]
    environment:
      ALC_METRICS: 127.0.0.1:9400
    networks: [tunnel-far, tunnel-service]
    depends_on:
      tunnel-echo:
        condition: service_healthy

  tunnel-echo:
    <<: *tunnel
    entrypoint: [python, /opt/alc/udp_echo.py]
    command: [serve, "0.0.0.0:7000"]
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, /opt/alc/udp_echo.py, check, "127.0.0.1:7000"]
    networks: [tunnel-service]

volumes:
  spool:

networks:
  field:
    internal: true
  gateway:
    internal: true
  tunnel-clients:
    internal: false  # An internal network publishes no port.
  tunnel-near:
    internal: true
  tunnel-far:
    internal: true
  tunnel-service:
    internal: true
