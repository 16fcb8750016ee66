{{template "common.sql" .}}
SET 'pipeline.auto-watermark-interval' = '50 ms';
{{if .RocksDB}}
SET 'state.backend.type' = 'rocksdb';
SET 'taskmanager.memory.managed.size' = '{{.RocksDB}}';
SET 'state.backend.rocksdb.writebuffer.size' = '8 mb';
SET 'state.backend.rocksdb.use-bloom-filter' = 'true';
SET 'state.backend.rocksdb.memory.partitioned-index-filters' = 'true';
SET 'state.backend.rocksdb.compression.per.level' = 'NO_COMPRESSION';
SET 'state.backend.rocksdb.timer-service.factory' = 'HEAP';
{{else}}
SET 'state.backend.type' = 'hashmap';
{{end}}

{{range .Job.Streams}}
CREATE TABLE {{.}} (
  id BIGINT, sale_ref BIGINT, at_ms BIGINT, note STRING,
  event_time AS TO_TIMESTAMP_LTZ(at_ms, 3),
  WATERMARK FOR event_time AS event_time - INTERVAL '1' SECOND
) WITH (
  'topic' = '{{$.Job.Topic .}}',
  'scan.watermark.alignment.group' = 'all',
  'scan.watermark.alignment.max-drift' = '{{$.Job.Drift}} ms',
  'scan.watermark.alignment.update-interval' = '50 ms',
  {{template "source" $}}
);
{{end}}

CREATE TABLE joined ({{range $i, $s := .Job.Streams}}{{if $i}}, {{end}}{{.}}_id BIGINT, {{.}}_note STRING{{end}}) WITH (
  'connector' = 'kafka',
  'topic' = '{{.Name}}',
  'format' = 'json',
  'sink.delivery-guarantee' = 'at-least-once',
  'properties.bootstrap.servers' = '{{.Brokers}}',
  'properties.acks' = 'all',
  'properties.compression.type' = 'lz4',
  'properties.batch.size' = '262144',
  'properties.linger.ms' = '100'
);

INSERT INTO joined
SELECT {{range $i, $s := .Job.Streams}}{{if $i}}, {{end}}{{.}}.id, {{.}}.note{{end}}
FROM sale
{{- range slice .Job.Streams 1}}
JOIN {{.}} ON {{.}}.sale_ref = sale.sale_ref
  AND {{.}}.event_time BETWEEN sale.event_time - {{$.Job.Interval}} AND sale.event_time + {{$.Job.Interval}}
{{- end}};
