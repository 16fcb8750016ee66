// Package protobuf reads the wanted fields of Protobuf messages in Schema Registry framing straight into values.
//
// A message is read in two passes. The first validates all of it, so that the second, which finds the
// wanted fields, needs no checks. Unlike Protobuf's own readers it takes a wrong wire type for an error:
// the schema is the writer's own, so the two cannot differ in a valid message.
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

	"github.com/enrichd/enrichd/internal/format/registry"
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
	handler := reporter.NewHandler(nil)
	tree, err := parser.Parse(name, strings.NewReader(text), handler)
	if err != nil {
		return found, err
	}
	// What a registry prints from a descriptor has each map's entry as a message, which source code may not.
	validate := !spellsOutMaps(text)
	if found.ParseResult, err = parser.ResultFromAST(tree, validate, handler); err == nil {
		dropCustomOptions(found.ParseResult.FileDescriptorProto().ProtoReflect())
	}
	return found, err
}

// dropCustomOptions removes the options in parentheses from a descriptor. None bears on reading, and
// Kafka Connect's converter writes (confluent.field_meta) without importing it.
func dropCustomOptions(m protoreflect.Message) {
	m.Range(func(field protoreflect.FieldDescriptor, v protoreflect.Value) bool {
		switch {
		case field.Message() == nil:
		case !field.IsList():
			dropCustomOptions(v.Message())
		default:
			list := v.List()
			kept := 0
			for i := range list.Len() {
				if item := list.Get(i); !isCustomOption(item.Message().Interface()) {
					dropCustomOptions(item.Message())
					list.Set(kept, item)
					kept++
				}
			}
			list.Truncate(kept)
		}
		return true
	})
}

func isCustomOption(m proto.Message) bool {
	option, _ := m.(*descriptorpb.UninterpretedOption)
	return slices.ContainsFunc(option.GetName(), (*descriptorpb.UninterpretedOption_NamePart).GetIsExtension)
}

// serialized returns the descriptor that text is in base64, or nil.
func serialized(text string) *descriptorpb.FileDescriptorProto {
	file := new(descriptorpb.FileDescriptorProto)
	if data, err := base64.StdEncoding.DecodeString(text); err != nil || proto.Unmarshal(data, file) != nil {
		return nil
	}
	return file
}

// nameForJSON gives each field the JSON name that the compiler requires, and that clients leave out.
func nameForJSON(messages []*descriptorpb.DescriptorProto) {
	for _, m := range messages {
		for _, f := range m.Field {
			f.JsonName = f.Name
		}
		nameForJSON(m.NestedType)
	}
}

func spellsOutMaps(text string) bool { return strings.Contains(text, "option map_entry") }
