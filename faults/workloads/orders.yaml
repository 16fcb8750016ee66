streams:
  - name: order
    topic: ${NAME}-0
    event_time: at
    times: {at: epoch_ms}
    grace: 2s
    where: order.kind == "order"
    dedupe: {key: order.token, within: 30s}
joins: {idle: never, spill_dir: "${SPILL_DIR}"}
lookups:
  - {name: tier, table: tiers, with: {total: order.total}, where: threshold <= @total, first: threshold desc}
outputs:
  - table: headers
    columns: {p0: order._partition, o0: order._offset, tier: tier.id}
  - table: lines
    unnest: [{name: line, of: order.lines}]
    lookups:
      - {name: article, table: articles, key: {sku: line.sku}, on_miss: insert, insert: {label: '"new " + line.sku'}}
    columns:
      p0: order._partition
      o0: order._offset
      position: line._index
      article: article.id
      label: article.label
      qty: line.qty
  - topic: ${NAME}-out
    filter: len(order.lines) > 1
    message_key: order.total
    columns: {p0: order._partition, o0: order._offset, tier: tier.id}
