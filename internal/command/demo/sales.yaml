# Each sale names a product. The lookup replaces that id by the warehouse's surrogate key and adds
# the price and the vendor. A sale of an unknown product becomes a dead letter.
name: demo
memory: 256MiB
latency: 1s

kafka:
  brokers: "${KAFKA_BROKERS}"

postgres:
  master: "${DATABASE_URL}"

streams:
  - name: sale
    topic: sales

lookups:
  - name: product
    table: shop.products
    key: {product_id: sale.product_id}
    on_miss: dead_letter

filter: sale.qty > 0

output:
  table: dw.sales_fact
  columns:
    sale_id: sale.id
    sold_at: sale.sold_at
    product_key: product.s_key
    vendor: product.vendor
    qty: sale.qty
    price: product.price
    total: sale.qty * product.price
