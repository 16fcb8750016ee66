package fileschema

import "github.com/enrichd/enrichd/internal/api/listen"

func pipeline() schema {
	const description = "A pipeline of enrichd: " +
		"it joins Kafka topics with PostgreSQL master data, and loads a table or a topic."
	return section(description, keys{
		"name": kafkaName("The consumer group, and the identity of its checkpoints."),
		"memory": size("All buffers, caches and join state together. 8MiB to 1TiB; all units are binary.").
			byDefault("256MiB"),
		"latency":  duration("The longest that batching may hold a record back under load. 1ms to 10m.").byDefault("1s"),
		"kafka":    kafka(),
		"postgres": postgres(),
		"streams": list("The topics to read. The first is the base, and each later one joins what stands above it.",
			stream()).with(schema{"minItems": 1, "maxItems": 8}),
		"joins":   joins(),
		"unnest":  unnest("Arrays whose elements each give a row, applied in order after the stream joins."),
		"lookups": list("Joins with master tables, applied in order after the stream joins.", lookup()).orNull(),
		"filter":  text("An expression over the streams and the lookups. A row is dropped if it is false or null."),
		"output":  output(),
		"outputs": list("Several outputs, instead of output. A record's rows reach all of them or none.", output()).
			with(schema{"minItems": 1, "maxItems": 64}),
		"dead_letters": section("What happens around records that cannot be processed.", keys{
			"pause_at": share("The share of dead letters among the last 10,000 records above which the pipeline pauses.",
				oneOf("never")).byDefault("never"),
			"keep": duration("How long dead letters are kept. 1s to 3650d.", oneOf("forever")).byDefault("forever"),
		}),
		"admin": section("The HTTP server: dashboard, metrics and API.", keys{
			"listen": text("host:port, or none. The default is ENRICHD_LISTEN, if that is set.").byDefault(listen.Default),
			"token":  text("The bearer token, required unless the host is loopback. The default is ENRICHD_TOKEN."),
		}),
	}, "name", "streams").with(eitherKey("output", "outputs")).
		with(schema{"not": schema{"required": []string{"output", "outputs"}}})
}

func kafka() schema {
	tls := func(description string) schema {
		return boolean(description, section("PEM files.", keys{
			"ca":   text("A PEM file of the authorities to trust. The default is the system's."),
			"cert": text("A PEM file of a client certificate. It needs key."),
			"key":  text("A PEM file of the certificate's key. It needs cert."),
		}))
	}
	return section("How to reach the brokers.", keys{
		"brokers": either("host:port, as a list or separated by commas. The default is KAFKA_BROKERS.",
			text("Addresses, separated by commas."), list("Addresses.", text("host:port; the port defaults to 9092."))),
		"client_id": text("What the brokers' quotas and logs know this client by.").byDefault("enrichd"),
		"rack": text("Where this instance runs. " +
			"It fetches from a replica with this broker.rack, if there is one."),
		"session_timeout": duration("How long a silent instance keeps its partitions. 1s to 1h.").byDefault("10s"),
		"tls":             tls("true, or a mapping of PEM files."),
		"sasl":            sasl(tls),
		"schema_registry": section("The schema registry, for Avro and Protobuf.", keys{
			"url":      text("An http:// or https:// address."),
			"user":     text("The registry's user."),
			"password": text("The user's password; best a variable, such as ${REGISTRY_PASSWORD}."),
			"tls":      tls("For an https:// address that needs more than the system's authorities."),
		}, "url").orNull(),
	})
}

func postgres() schema {
	return section("How to reach the databases.", keys{
		"master": text("The connection string for lookups. It may be a replica, unless a lookup inserts rows. " +
			"The default is DATABASE_URL."),
		"warehouse":       text("The database that holds the output table and the schema enrichd. The default is master."),
		"max_connections": integer("The most that lookups hold open on master.", 1, 256).byDefault(4),
	})
}

func stream() schema {
	return section("A topic to read.", keys{
		"name":          text("What expressions call the record: letters, digits and _."),
		"topic":         kafkaName("The Kafka topic."),
		"topic_pattern": text("In place of topic: a regular expression that matches whole names. No stream joins."),
		"format": choice("How the messages are written. avro and protobuf need kafka.schema_registry.",
			"json", "avro", "protobuf"),
		"envelope": choice("debezium for change events; debezium-flat for those that ExtractNewRecordState has flattened.",
			"none", "debezium", "debezium-flat"),
		"key_format": choice("How the messages' keys are written. Numbers are big-endian, as Java writes them.",
			"auto", "string", "json", "int32", "int64", "bytes"),
		"nan": choice("What the bare NaN and Infinity are that Python writes into JSON.", "refuse", "as_null", "keep"),
		"tombstones": choice("skip counts a message without a value; delete removes its key's row, and needs upsert_key.",
			"skip", "delete"),
		"start": typed("Where to read from while there is no checkpoint: earliest, latest, a time, or a duration back.",
			oneOf("earliest", "latest"),
			matching(`^[0-9]{4}(-[0-9]{2}-[0-9]{2}|[0-9]{4}T)`),
			matching(`^\+?([0-9.]+(ns|us|µs|ms|s|m|h|d))+$`)).byDefault("earliest"),
		"timezone": text("An IANA zone such as Europe/Berlin, for times that carry no offset.").byDefault("UTC"),
		"times": mapping("Formats for the fields whose times are numbers, or can be read in two ways.",
			typed("An epoch unit, or a pattern such as \"%d/%m/%Y %H:%M\".",
				oneOf("epoch_s", "epoch_ms", "epoch_us", "epoch_ns", "epoch_days",
					"local_s", "local_ms", "local_us", "local_ns"),
				matching("%"))).orNull(),
		"where":      text("A condition over this stream alone. Other records are skipped, and counted, before all else."),
		"event_time": text("The field that stream joins and dedupe go by. The default is the Kafka timestamp."),
		"grace":      duration("The disorder that joins and dedupe allow in a partition. 0s to 3650d.").byDefault("5m"),
		"dedupe":     dedupe(),
		"join":       join(),
	}, "name").with(eitherKey("topic", "topic_pattern"))
}

func dedupe() schema {
	part := text("An expression over this stream.")
	return section("Skips a record if an earlier one of its partition has an equal key and a close event time.", keys{
		"key": either("What tells a repeat. A list makes a composite key.",
			part, list("The parts of a composite key.", part).with(schema{"minItems": 1})),
		"within": duration("How far apart the event times of repeats can be. 0s to 3650d."),
	}, "key", "within").orNull()
}

func join() schema {
	const description = "How this stream joins those above it. " +
		"Each stream but the first needs it, with key, band or both."
	return section(description, keys{
		"key": mapping("The fields of this stream that must equal those of an earlier one.",
			text("An expression over one earlier stream.")).orNull(),
		"band": section("Holds where |field - of| <= distance.", keys{
			"field": text("A field of this stream."),
			"of":    text("An expression over one earlier stream."),
			"distance": typed("A number from 0 up.",
				schema{"type": "number", "minimum": 0}, matching(`^\+?[0-9.]+([eE][+-]?[0-9]+)?$`)),
		}, "field", "of", "distance").orNull(),
		"within": duration("The window around the base record's event time: a duration, or before and after.",
			section("A window with two different sides.", keys{
				"before": duration("How much earlier than the base record this one may be. 0s to 3650d."),
				"after":  duration("How much later than the base record this one may be. 0s to 3650d."),
			}, "before", "after")),
		"type": choice("left keeps the records above that find no partner here.", "inner", "left"),
	}, "within").orNull()
}

func joins() schema {
	return section("The settings of all stream joins.", keys{
		"flush_policy": choice("What goes to disk first.", "adaptive-global", "early-flush", "productivity"),
		"flush_at":     share("The share of the joins' memory at which flushing starts.").byDefault("90%"),
		"flush_size":   share("The share that one flush frees.").byDefault("5%"),
		"statistics":   choice("How the policies' statistics are kept.", "ewma", "recent", "average"),
		"max_delay": duration("The longest that a result stays unproduced because its records are on disk. 10ms to 1d.").
			byDefault("10s"),
		"idle": duration("The silence after which a partition no longer holds event time back. 100ms to 365d.",
			oneOf("never")).byDefault("1m"),
		"spill_dir": text("Where state beyond memory goes. " +
			"The default is TMPDIR, else the system's temporary folder."),
		"co_partitioned": boolean("true says that equal keys lie in equal partition numbers, " +
			"so that instances can share the join."),
		"adaptation": choice("How a co-partitioned join evens memory out between instances.",
			"lazy-disk", "active-disk", "none"),
		"adapt_every": duration("The least time between two moves of tasks. 1s to 1d.").byDefault("45s"),
	})
}

func lookup() schema {
	auto := oneOf("auto")
	return section("A join with a master table.", keys{
		"name":  text("What expressions call the master row: letters, digits and _."),
		"table": text("A table, partitioned table, view or materialised view, spelled as in SQL."),
		"key": mapping("The key's columns, which need an index.",
			text("An expression over the streams and earlier lookups.")).with(schema{"minProperties": 1}),
		"with": mapping("Values of the record, which where and first call @name. With it, key is optional.",
			text("An expression over the streams and earlier lookups.")).with(schema{"minProperties": 1}),
		"where": text("SQL over the table's columns, part of the join condition."),
		"first": text("SQL as after ORDER BY. Only the first matching row in this order is kept."),
		"as_of": section("Takes the rows for which from <= time < to. A null end is open.", keys{
			"time": text("An expression."),
			"from": text("The column at which a row's validity starts."),
			"to":   text("The column before which it ends."),
		}, "time", "from", "to").orNull(),
		"wait": duration("How long a record waits for its master row before on_miss applies. Up to 365d.").
			byDefault("0s"),
		"on_miss": choice("What becomes of a record without a master row: keep is a left join, drop an inner join, "+
			"and insert makes the row.", "dead_letter", "keep", "drop", "insert"),
		"insert": mapping("With on_miss: insert, the new row's columns beside those of the key.",
			text("An expression over the streams and earlier lookups.")).orNull(),
		"freshness": section("How up to date cached rows are.", keys{
			"max_age": duration("How stale a cached row or miss may be. 0s to 365d.").byDefault("1m"),
			"follow": choice("How to learn of changes at once. enrichd follow-sql prints what that needs.",
				"none", "triggers", "replication"),
		}),
		"tuning": section("Pins what the cost model would choose.", keys{
			"hot_bytes": size("Memory for cached master rows; 0 caches none.", auto).byDefault("auto"),
			"waiting_bytes": size("Memory for records that wait for a probe of the table. At least 1KiB.", auto).
				byDefault("auto"),
			"probe":      choice("keys asks for the waiting keys; range reads a range of the index.", "auto", "keys", "range"),
			"probe_rows": integer("The size of one probe.", 1, 1_000_000, auto).byDefault("auto"),
		}),
	}, "name", "table").with(eitherKey("key", "with"))
}

func unnest(description string) schema {
	return list(description, section("An array.", keys{
		"name":  text("What expressions call the element: letters, digits and _."),
		"of":    text("An expression that gives the array. It may use an earlier element."),
		"empty": choice("What a null or empty array gives: no row, or one whose element is null.", "drop", "keep"),
	}, "name", "of")).orNull()
}

func output() schema {
	column := text("One of columns.")
	tableOrTopic := []schema{{"required": []string{"table"}}, {"required": []string{"topic"}}}
	return section("Where the rows go: a table or a topic.", keys{
		"name":    text("What metrics, dead letters and preview call it. The default is its table or topic."),
		"unnest":  unnest("Arrays that only this output unnests, after the shared lookups."),
		"lookups": list("Lookups for this output alone, after its unnest.", lookup()).orNull(),
		"filter":  text("An expression. A row is left out of this output if it is false or null."),
		"copy":    text("A stream, element or lookup. Columns that columns does not name take its fields of their names."),
		"on_conflict": choice("With table: what becomes of an appended row whose unique key is there already.",
			"reject", "skip"),
		"headers": mapping("With topic: the messages' headers.", text("An expression.")).orNull(),
		"table":   text("The warehouse table, spelled as in SQL."),
		"topic":   kafkaName("A Kafka topic that gets each row as a JSON object."),
		"columns": mapping("The columns of a row.",
			text("An expression over the streams and the lookups.")).with(schema{"minProperties": 1}),
		"upsert_key": either("With table: the columns by which a row replaces an earlier one. Without it, rows are appended.",
			column, list("Several of columns.", column).with(schema{"minItems": 1})),
		"version":     text("With upsert_key: another of columns. A row never replaces one with a greater value there."),
		"delete_when": text("With upsert_key: an expression. A record for which it is true removes its row."),
		"filtered": choice("With upsert_key: what a record that filter or on_miss: drop leaves out does to its stored row.",
			"keep", "delete"),
		"absent": choice("With upsert_key: what a column that is just a field does if the record lacks the field.",
			"clear", "keep"),
		"message_key": text("With topic: an expression for the message's key."),
		"compression": choice("With topic: how batches are compressed.", "lz4", "zstd", "snappy", "gzip", "none"),
	}).with(schema{"type": "object", "oneOf": tableOrTopic}).with(eitherKey("columns", "copy"))
}
