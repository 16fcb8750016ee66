output:
  topic: ${NAME}-out
  message_key: sale.product
  columns: {p0: sale._partition, o0: sale._offset, variant: product.variant, total: sale.qty * product.price}
