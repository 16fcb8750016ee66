output:
  table: fact
  columns: {p0: sale._partition, o0: sale._offset, variant: product.variant, total: sale.qty * product.price}
