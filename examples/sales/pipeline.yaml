# Adds the product and its vendor to each sale. To try it on an empty database, with no broker:
#
#   export DATABASE_URL=postgres://localhost/shop
#   psql "$DATABASE_URL" -f schema.sql
#   enrichd preview -c pipeline.yaml --input sale=sales.jsonl
#
# To run it, set KAFKA_BROKERS too, and write those lines to the topic `sales`.
name: sales

streams:
  - name: sale
    topic: sales
    timezone: Europe/Berlin # for times that carry no offset

lookups:
  # A sale of an unknown or retired product becomes a dead letter.
  - name: product
    table: shop.products
    key: {product_id: sale.product_id}
    where: is_active
  # A key may use an earlier lookup. `keep` makes this a left join.
  - name: vendor
    table: shop.vendors
    key: {vendor_id: product.vendor_id}
    on_miss: keep

filter: sale.qty > 0

output:
  table: dw.sales_fact
  columns:
    sale_id: sale.id
    sold_at: sale.sold_at
    city: sale.store.city
    product_key: product.s_key
    vendor: vendor.name ?? "own brand"
    qty: sale.qty
    total: sale.qty * product.price # exact, never a float
