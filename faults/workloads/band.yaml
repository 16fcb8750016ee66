streams:
  - {name: trade, topic: "${NAME}-0", event_time: at, times: {at: epoch_ms}, grace: 2s}
  - name: quote
    topic: ${NAME}-1
    event_time: at
    times: {at: epoch_ms}
    grace: 2s
    join: {band: {field: price, of: trade.price, distance: 0.02}, within: 20s}
joins: {flush_at: 10%, flush_size: 2%, max_delay: 2s, idle: never, spill_dir: "${SPILL_DIR}"}
filter: trade.note != "end"
output:
  table: fact
  columns:
    p0: trade._partition
    o0: trade._offset
    p1: quote._partition
    o1: quote._offset
    gap: quote.price - trade.price
    note0: trade.note
    note1: quote.note
