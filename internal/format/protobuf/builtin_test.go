package protobuf

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/bufbuild/protocompile/walk"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/enrichd/enrichd/internal/format/registry"
)

func imported(t *testing.T, name string) protoreflect.FileDescriptor {
	t.Helper()
	file, err := parse(&registry.Schema{Text: fmt.Sprintf(`syntax = "proto3"; import %q;`, name)})
	if err != nil {
		t.Fatal(err)
	}
	return file.Imports().Get(0).FileDescriptor
}

// describe spells a field or an enum's value as testdata/generate.py does, and anything else as "".
func describe(d protoreflect.Descriptor) string {
	switch d := d.(type) {
	case protoreflect.EnumValueDescriptor:
		return fmt.Sprintf("%s %s %d", d.Parent().FullName(), d.Name(), d.Number())
	case protoreflect.FieldDescriptor:
		var typ any = int(d.Kind())
		if d.Message() != nil {
			typ = d.Message().FullName()
		}
		label := protoreflect.Name("-")
		if d.IsList() {
			label = "repeated"
		} else if d.ContainingOneof() != nil {
			label = d.ContainingOneof().Name()
		}
		return fmt.Sprintf("%s %d %v %s", d.FullName(), d.Number(), typ, label)
	}
	return ""
}

func TestBuiltInFilesEqualThePublishedOnes(t *testing.T) {
	listing, err := os.ReadFile("testdata/imports.txt")
	if err != nil {
		t.Fatal(err)
	}
	published := map[string][]string{}
	for line := range strings.Lines(string(listing)) {
		name, member, _ := strings.Cut(strings.TrimSpace(line), " ")
		published[name] = append(published[name], member)
	}
	if len(published) < len(googleTypes) {
		t.Fatalf("the listing has only %d files", len(published))
	}
	for name, want := range published {
		var got []string
		_ = walk.Descriptors(imported(t, name), func(d protoreflect.Descriptor) error {
			if member := describe(d); member != "" {
				got = append(got, member)
			}
			return nil
		})
		slices.Sort(got)
		slices.Sort(want)
		if !slices.Equal(got, want) {
			t.Errorf("%s:\n got %q\nwant %q", name, got, want)
		}
	}
}

func TestTheOtherKnownImports(t *testing.T) {
	const standard = "any api descriptor duration empty field_mask source_context struct timestamp type wrappers " +
		"cpp_features java_features go_features"
	for name := range strings.FieldsSeq(standard) {
		imported(t, "google/protobuf/"+name+".proto")
	}
	imported(t, "confluent/meta.proto")
	imported(t, "confluent/types/decimal.proto")
	_, err := parse(&registry.Schema{Text: `syntax = "proto3"; import "buf/validate/validate.proto";
		message M { string email = 1 [(buf.validate.field).string.email = true]; }`})
	if err != nil {
		t.Error(err)
	}
}
