-- What all Flink jobs share. These files are Go templates; docs/peers.md gives the reasons.
SET 'parallelism.default' = '{{.Parallelism}}';
SET 'taskmanager.numberOfTaskSlots' = '{{.Parallelism}}';
SET 'pipeline.object-reuse' = 'true';
SET 'execution.checkpointing.mode' = 'AT_LEAST_ONCE';
SET 'execution.checkpointing.interval' = '3 min';
SET 'execution.checkpointing.min-pause' = '3 min';
SET 'execution.checkpointing.incremental' = 'true';
SET 'execution.checkpointing.dir' = 'file://{{.Dir}}/checkpoints';
SET 'restart-strategy.type' = 'none';
SET 'heartbeat.timeout' = '10 min';
SET 'table.local-time-zone' = 'UTC';
SET 'rest.bind-address' = '127.0.0.1';
SET 'jobmanager.bind-host' = '127.0.0.1';
SET 'taskmanager.bind-host' = '127.0.0.1';

{{define "source"}}
  'connector' = 'kafka',
  'properties.bootstrap.servers' = '{{.Brokers}}',
  'properties.group.id' = '{{.Name}}',
  'properties.max.poll.records' = '2000',
  'scan.startup.mode' = 'earliest-offset',
  'format' = 'json',
  'json.timestamp-format.standard' = 'ISO-8601'
{{- end}}
