streams: [{name: sale, topic: "${NAME}-0"}]
lookups: [{name: product, table: products, key: {id: sale.product}, wait: "${WAIT:-0s}"}]
filter: sale.qty != 0
