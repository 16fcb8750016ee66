# Each order is joined with its payments and its parcel, and gets its customer's surrogate key.
# Its lines go to a second table, in the same transaction.
# The windows hold more than the memory does, so part of the state is on disk.
name: demo
memory: 48MiB
latency: 1s

kafka:
  brokers: "${KAFKA_BROKERS}"

postgres:
  master: "${DATABASE_URL}"

streams:
  - name: order
    topic: orders
    event_time: ordered_at
    grace: 1s
  - name: payment
    topic: payments
    event_time: paid_at
    grace: 2s
    join:
      key: {order_id: order.id}
      within: {before: 1s, after: 10s}
  - name: parcel
    topic: parcels
    event_time: shipped_at
    grace: 1s
    join:
      key: {order_id: order.id}
      within: {before: 0s, after: 30s}
      type: left

joins:
  max_delay: 3s
  idle: never # the shop's clock goes by its records, and stops when the feed rests

lookups:
  - name: customer
    table: shop.customers
    key: {customer_id: order.customer_id}

outputs:
  - table: dw.order_fact
    columns:
      order_id: order.id
      ordered_at: order.ordered_at
      customer_key: customer.s_key
      country: customer.country
      paid_at: payment.paid_at
      amount: payment.amount
      carrier: parcel.carrier
      shipped_at: parcel.shipped_at
  - table: dw.order_lines
    unnest:
      - {name: line, of: order.lines}
    lookups:
      - {name: product, table: shop.products, key: {product_id: line.product_id}}
    on_conflict: skip # an order that is paid in two parts comes twice
    columns:
      order_id: order.id
      position: line._index
      ordered_at: order.ordered_at
      product_key: product.s_key
      total: line.qty * product.price
