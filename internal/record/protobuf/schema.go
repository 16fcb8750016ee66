// Package protobuf reads the wanted fields of Protobuf messages in Schema Registry framing straight into values.
//
// A message is read in two passes. The first validates all of it, so that the second, which finds the
// wanted fields, meets no faults. Unlike Protobuf's own readers it takes a wrong wire type for a fault:
// the schema is the writer's own, so nothing can differ.
package protobuf

import (
	"context"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	"github.com/bufbuild/protocompile"
	"github.com/bufbuild/protocompile/parser"
	"github.com/bufbuild/protocompile/reporter"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/enrichd/enrichd/internal/registry"
)

const rootFile = "(schema)"

func parse(schema *registry.Schema) (protoreflect.FileDescriptor, error) {
	compiler := protocompile.Compiler{MaxParallelism: 1, Resolver: protocompile.WithStandardImports(
		protocompile.ResolverFunc(func(name string) (protocompile.SearchResult, error) {
			if name == rootFile {
				return source(name, schema.Text)
			}
			if i := slices.IndexFunc(schema.References, func(r registry.Reference) bool { return r.Name == name }); i >= 0 {
				return source(name, schema.References[i].Text)
			}
			if text := builtIn(name); text != "" {
				return source(name, text)
			}
			return protocompile.SearchResult{}, fmt.Errorf("the import %q is not among the schema's references", name)
		}))}
	files, err := compiler.Compile(context.Background(), rootFile)
	if err != nil {
		return nil, err
	}
	return files[0], nil
}

// source takes a file in any of the forms that registries return.
func source(name, text string) (found protocompile.SearchResult, err error) {
	if file := serialized(text); file != nil {
		file.Name = &name
		nameForJSON(file.MessageType)
		return protocompile.SearchResult{Proto: file}, nil
	}
	if !spellsOutMaps(text) {
		return protocompile.SearchResult{Source: strings.NewReader(text)}, nil
	}
	// What a registry prints from a descriptor has each map's entry as a message, which source code may not.
	handler := reporter.NewHandler(nil)
	tree, err := parser.Parse(name, strings.NewReader(text), handler)
	if err == nil {
		found.ParseResult, err = parser.ResultFromAST(tree, false, handler)
	}
	return found, err
}

// serialized returns the descriptor that text is in base64, or nil.
func serialized(text string) *descriptorpb.FileDescriptorProto {
	file := new(descriptorpb.FileDescriptorProto)
	if data, err := base64.StdEncoding.DecodeString(text); err != nil || proto.Unmarshal(data, file) != nil {
		return nil
	}
	return file
}

// nameForJSON gives each field the JSON name that the compiler insists on, and that clients leave out.
func nameForJSON(messages []*descriptorpb.DescriptorProto) {
	for _, m := range messages {
		for _, f := range m.Field {
			f.JsonName = f.Name
		}
		nameForJSON(m.NestedType)
	}
}

func spellsOutMaps(text string) bool { return strings.Contains(text, "option map_entry") }

// builtIn returns a file that registries know without a reference, beyond those of google/protobuf.
func builtIn(name string) string {
	const syntax, googleType = `syntax = "proto3"; `, `syntax = "proto3"; package google.type; `
	switch name {
	case "confluent/meta.proto":
		return syntax + `package confluent; import "google/protobuf/descriptor.proto";
			message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
			extend google.protobuf.FileOptions { Meta file_meta = 1088; }
			extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
			extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
			extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
			extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }`
	case "confluent/type/decimal.proto", "confluent/types/decimal.proto":
		return syntax + `package confluent.type; message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }`
	case "google/type/date.proto":
		return googleType + `message Date { int32 year = 1; int32 month = 2; int32 day = 3; }`
	case "google/type/timeofday.proto":
		return googleType + `message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }`
	case "google/type/decimal.proto":
		return googleType + `message Decimal { string value = 1; }`
	case "google/type/money.proto":
		return googleType + `message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }`
	case "google/type/latlng.proto":
		return googleType + `message LatLng { double latitude = 1; double longitude = 2; }`
	case "google/type/fraction.proto":
		return googleType + `message Fraction { int64 numerator = 1; int64 denominator = 2; }`
	case "google/type/interval.proto":
		return googleType + `import "google/protobuf/timestamp.proto";
			message Interval { google.protobuf.Timestamp start_time = 1; google.protobuf.Timestamp end_time = 2; }`
	case "google/type/dayofweek.proto":
		return googleType + `enum DayOfWeek { DAY_OF_WEEK_UNSPECIFIED = 0; MONDAY = 1; TUESDAY = 2; WEDNESDAY = 3;
			THURSDAY = 4; FRIDAY = 5; SATURDAY = 6; SUNDAY = 7; }`
	}
	return ""
}
