# sender → proxy → receiver. The proxy is the only way between the two networks.
# Run `docker compose up --build`; docs/containers.md lists the variables.

x-service: &service
  build:
    context: .
    dockerfile: docker/Dockerfile
    args:
      BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 10s
  healthcheck:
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

volumes:
  spool:

networks:
  field:
    internal: true
  gateway:
    internal: true
