streams:
  - {name: order, topic: "${NAME}-0", event_time: at, times: {at: epoch_ms}, grace: 2s}
  - name: payment
    topic: ${NAME}-1
    event_time: at
    times: {at: epoch_ms}
    grace: 2s
    join: {key: {key: order.key}, within: 30s}
  - name: parcel
    topic: ${NAME}-2
    event_time: at
    times: {at: epoch_ms}
    grace: 2s
    join: {key: {key: order.key}, within: {before: 0s, after: 20s}, type: left}
joins: {co_partitioned: true, flush_at: 10%, flush_size: 2%, max_delay: 2s, idle: never, spill_dir: "${SPILL_DIR}"}
filter: order.note != "end"
output:
  table: fact
  columns:
    p0: order._partition
    o0: order._offset
    p1: payment._partition
    o1: payment._offset
    p2: parcel._partition
    o2: parcel._offset
    note0: order.note
    note1: payment.note
