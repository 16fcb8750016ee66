# A shop to try enrichd on: docker compose up --build
# The dashboard is at http://localhost:8080, and its token is "enrichd-demo" unless ENRICHD_TOKEN is set.
# The passwords are no secret, so every port is published on loopback only.
name: enrichd

services:
  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://localhost:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
    ports: ["127.0.0.1:9092:9092"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  postgres:
    image: postgres:17
    environment:
      POSTGRES_DB: shop
      POSTGRES_PASSWORD: postgres
    volumes: ["./examples/compose/seed.sql:/docker-entrypoint-initdb.d/seed.sql:ro"]
    ports: ["127.0.0.1:5432:5432"]
    healthcheck:
      # Over TCP, which the server does not offer until the seed has run.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres, --dbname, shop]
      interval: 2s
      retries: 60

  feeder:
    image: apache/kafka:4.1.0
    entrypoint: [bash, /feed.sh]
    init: true
    environment:
      KAFKA_BROKERS: kafka:19092
    volumes: ["./examples/compose/feed.sh:/feed.sh:ro"]
    depends_on:
      kafka: {condition: service_healthy}
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --describe, --topic, sales]
      interval: 10s
      timeout: 20s
      retries: 12

  enrichd:
    build: .
    command: [run, -c, /etc/enrichd/pipeline.yaml]
    environment:
      KAFKA_BROKERS: kafka:19092
      DATABASE_URL: postgres://etl:etl@postgres:5432/shop
      # A published port does not reach the container's loopback, and any other address needs a token.
      ENRICHD_LISTEN: 0.0.0.0:8080
      ENRICHD_TOKEN: ${ENRICHD_TOKEN:-enrichd-demo}
    volumes: ["./examples/compose/pipeline.yaml:/etc/enrichd/pipeline.yaml:ro"]
    ports: ["127.0.0.1:8080:8080"]
    cap_drop: [ALL]
    stop_grace_period: 20s # it takes up to 15 s to commit what is in flight
    depends_on:
      postgres: {condition: service_healthy}
      feeder: {condition: service_healthy} # the topic exists
    healthcheck:
      test: [CMD, /enrichd, ready] # the image has no shell and no curl
      interval: 5s
      timeout: 5s
      start_period: 30s
