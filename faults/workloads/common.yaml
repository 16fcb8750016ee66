name: ${NAME}
memory: 8MiB
latency: 100ms
kafka: {brokers: "${BROKERS}", session_timeout: "${SESSION_TIMEOUT}"}
