{{template "common.sql" .}}

CREATE TABLE sale (
  id BIGINT, {{range .Job.Masters}}{{.Field}} {{.KeyType}}, {{end}}qty INT, sold_at TIMESTAMP_LTZ(3),
  seen_at AS PROCTIME()
) WITH ('topic' = '{{.Job.Topic}}', {{template "source" .}});

{{range .Job.Masters}}
CREATE TABLE {{.Name}} ({{.Key}} {{.KeyType}}, {{.Used}}, PRIMARY KEY ({{.Key}}) NOT ENFORCED) WITH (
  'url' = '{{$.JDBC}}?user=reader',
  'table-name' = '{{.Table}}',
{{- if $.CacheRows}}
  'connector' = 'jdbc',
  'lookup.cache' = 'PARTIAL',
  'lookup.partial-cache.max-rows' = '{{$.CacheRows}}'
{{- else}}
  'connector' = 'jdbc-full'
{{- end}}
);
{{end}}

CREATE TABLE fact ({{range $i, $c := .Job.Columns}}{{if $i}}, {{end}}{{.Name}} {{.FlinkType}}{{end}}) WITH (
  'connector' = 'jdbc',
  'url' = '{{.JDBC}}?user=writer&reWriteBatchedInserts=true',
  'table-name' = 'fact',
  'sink.buffer-flush.max-rows' = '4096',
  'sink.buffer-flush.interval' = '1s'
);

INSERT INTO fact
SELECT {{range $i, $c := .Job.Columns}}{{if $i}}, {{end}}{{.Value}}{{end}}
FROM sale
{{- range .Job.Masters}}
JOIN {{.Name}} FOR SYSTEM_TIME AS OF sale.seen_at ON {{.Name}}.{{.Key}} = sale.{{.Field}}
{{- end}};
