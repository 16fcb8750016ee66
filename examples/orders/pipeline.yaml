# Joins each order with its payments and its parcel, and adds the customer. To try it on an empty
# database, with no broker:
#
#   export DATABASE_URL=postgres://localhost/shop
#   psql "$DATABASE_URL" -f schema.sql
#   enrichd preview -c pipeline.yaml \
#     --input order=orders.jsonl --input payment=payments.jsonl --input parcel=parcels.jsonl
#
# To run it, set KAFKA_BROKERS too, and write those lines to the three topics. A restart rebuilds
# the join from the topics, so they must keep their records for longer than the window of two days.
name: orders

streams:
  # The first stream is the base: every window is relative to an order's event time.
  - name: order
    topic: orders
    event_time: ordered_at

  # An inner join. Order 2 is paid in two parts and gives two rows. Order 4 is paid too late and
  # order 5 never, so they give none. Keys compare by value: "3" is order 3.
  - name: payment
    topic: payments
    event_time: paid_at
    times: {paid_at: epoch_ms}
    grace: 10m # a payment that is further out of order than this becomes a dead letter
    join:
      key: {order_id: order.id}
      within: {before: 1m, after: 30m} # the payment provider's clock may be a little behind

  # A left join. Order 3 has no parcel, so its row comes with nulls once the two days are over.
  - name: parcel
    topic: parcels
    event_time: shipped_at
    join:
      key: {order.id: order.id} # a nested field of the parcel, and the order's id
      within: {before: 0s, after: 2d}
      type: left

# Lookups come after the stream joins, and may use any of the streams.
lookups:
  - name: customer
    table: shop.customers
    key: {customer_id: order.customer_id}

output:
  table: dw.order_fact
  columns:
    order_id: order.id
    ordered_at: order.ordered_at
    customer_key: customer.s_key
    country: customer.country
    paid_at: payment.paid_at
    amount: payment.amount
    carrier: parcel.carrier ?? "not shipped"
    shipped_at: parcel.shipped_at
