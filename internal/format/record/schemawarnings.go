package record

import (
	"fmt"
	"maps"
	"slices"

	"github.com/enrichd/enrichd/internal/format/pick"
)

// schemaWarnings says where the schemas met so far may cost a value, though no single message shows it.
func (d *Decoder) schemaWarnings(stream string) (warnings []string) {
	warn := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	if why := d.body.unchecked; why != "" {
		warn("the JSON of %s names a schema, but %s, so fields that its rules encrypt would load as ciphertext",
			stream, why)
	}
	schemas := slices.Collect(maps.Values(d.body.schemas))
	declared := make([][]pick.Declared, len(schemas))
	for i, sc := range schemas {
		if sc.rival != "" {
			warn("schema %v of %s is not under the subject %s-value and is taken from the default context, but in "+
				"the context %s that id is another schema; if that is the producer's, "+
				"end kafka.schema_registry.url with /contexts/%s",
				sc.id, stream, sc.topic, sc.rival, sc.rival)
		}
		if sc.avro != nil {
			declared[i] = sc.avro.Declared()
		}
		if sc.protobuf == nil {
			continue
		}
		declared[i] = sc.protobuf.Declared()
		for _, field := range sc.protobuf.Undeclared() {
			warn("messages of %s hold %s, which their schema %v lacks, so it is left out; "+
				"have the producer register the schema that it writes", stream, field, sc.id)
		}
		// Every change event has an optional ts_ms, which so shows how the converter writes optional fields.
		if d.options.Debezium && sc.protobuf.LacksNull("ts_ms") {
			warn(`the change events of %s have 0, "" or false in place of null; `+
				"set optional.for.nullables=true on the Protobuf converter", stream)
		}
	}
	for _, r := range pick.Renames(declared) {
		warn("schema %v has the field %q of %s under the name %q, so it is null in those messages; "+
			"use both names, with ?? between them", schemas[r.Schema].id, r.Wanted, stream, r.Actual)
	}
	slices.Sort(warnings)
	return slices.Compact(warnings)
}
