# yaml-language-server: $schema=../../docs/pipeline.schema.json
# The pipeline of docker-compose.yml, which sets KAFKA_BROKERS and DATABASE_URL.
name: sales-to-sales_fact

streams:
  - name: sale
    topic: sales
    times: {sold_at: epoch_ms}

lookups:
  - {name: product, table: shop.products, key: {id: sale.product_id}}
  - {name: vendor, table: shop.vendors, key: {id: product.vendor_id}}

output:
  table: dw.sales_fact
  columns:
    sale_id: sale.id
    sold_at: sale.sold_at
    city: sale.store.city
    product_id: sale.product_id
    product_name: product.name
    vendor: vendor.name
    quantity: sale.qty
    total: sale.qty * product.price
