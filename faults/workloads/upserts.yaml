streams: [{name: change, topic: "${NAME}-0"}]
output:
  table: fact
  upsert_key: [id]
  version: version
  columns: {p0: change._partition, o0: change._offset, id: change.id, version: change.version, balance: change.balance}
