#!/usr/bin/env bash
# Makes the topic sales and writes about 200 sales a second to it. Each 500th is of a product that the shop lacks.
#
#   feed.sh            until it is stopped; needs KAFKA_BROKERS, and Kafka's scripts in KAFKA_HOME
#   feed.sh N          stops after N sales
#   feed.sh N --print  prints them instead
set -euo pipefail

sales() {
  local cities=(Auckland Berlin Lagos Lima Osaka) count=$1 n now first product
  first=$(($(date +%s) * 1000)) # so that a restart repeats no id
  for ((n = 0; count == 0 || n < count; n++)); do
    if ((n % 20 == 0)); then
      sleep 0.1
      now=$(date +%s)
    fi
    product=$((n % 500 == 499 ? 10001 : 1 + (RANDOM % 100) * (RANDOM % 100)))
    printf '{"id": %d, "sold_at": %d000, "store": {"city": "%s"}, "product_id": %d, "qty": %d}\n' \
      $((first + n)) "$now" "${cities[RANDOM % 5]}" "$product" $((1 + RANDOM % 5))
  done
}

if [[ ${2-} == --print ]]; then
  sales "$1"
  exit
fi
bin=${KAFKA_HOME:-/opt/kafka}/bin
"$bin/kafka-topics.sh" --bootstrap-server "$KAFKA_BROKERS" --create --if-not-exists --topic sales --partitions 3
sales "${1-0}" | "$bin/kafka-console-producer.sh" --bootstrap-server "$KAFKA_BROKERS" --topic sales
