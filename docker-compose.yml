# A trial of the whole path: `docker compose up --build`, then Grafana at http://localhost:3000 and the console at
# http://localhost:4318. Nothing here asks for a password, so every port is published on loopback only.
x-outturn: &outturn
  build: { context: ., dockerfile: deploy/Dockerfile }
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 45s

services:
  opensearch:
    image: opensearchproject/opensearch:2.19.6
    environment:
      cluster.name: trial
      node.name: opensearch-1
      discovery.type: single-node
      DISABLE_INSTALL_DEMO_CONFIG: "true"
      DISABLE_SECURITY_PLUGIN: "true"
      OPENSEARCH_JAVA_OPTS: -Xms512m -Xmx512m
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://localhost:9200/_cluster/health"]
      interval: 5s
      retries: 60

  sidecar:
    <<: *outturn
    command:
      [
        sidecar,
        "--upstream=http://opensearch:9200",
        "--gateway=http://gateway:4318",
        --pressure=shadow,
        --state=/var/lib/outturn,
      ]
    volumes: ["sidecar:/var/lib/outturn"]
    ports: ["127.0.0.1:9201:9201"]
    depends_on:
      opensearch: { condition: service_healthy }
      # So that the gateway stops last, and takes the sidecar's final export.
      gateway: { condition: service_started }

  gateway:
    <<: *outturn
    hostname: gateway
    command: [gateway, --config=/etc/outturn/outturn.yaml]
    volumes:
      - ./deploy/compose/outturn.yaml:/etc/outturn/outturn.yaml:ro
      - gateway:/var/lib/outturn
    ports: ["127.0.0.1:4318:4318", "127.0.0.1:4317:4317"]
    depends_on: [prometheus, kafka]

  traffic:
    <<: *outturn
    entrypoint: [node, /opt/outturn/traffic.js]
    command: ["http://sidecar:9201"]
    volumes: ["./deploy/compose/traffic.js:/opt/outturn/traffic.js:ro"]
    healthcheck: { disable: true }
    depends_on:
      sidecar: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.16.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
      - --web.enable-remote-write-receiver
    volumes:
      - ./deploy/compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  kafka:
    image: apache/kafka:4.3.2
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      # A broker tells clients where to come back to, and that differs inside and outside the stack.
      KAFKA_LISTENERS: STACK://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: STACK://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: STACK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_HEAP_OPTS: -Xms256m -Xmx512m
    ports: ["127.0.0.1:9092:9092"]

  grafana:
    image: grafana/grafana:12.3.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/cluster.json
    volumes:
      - ./deploy/compose/grafana/datasources.yml:/etc/grafana/provisioning/datasources/outturn.yml:ro
      - ./deploy/compose/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/outturn.yml:ro
      - ./deploy/grafana:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

volumes:
  gateway:
  prometheus:
  sidecar:
