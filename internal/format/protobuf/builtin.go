package protobuf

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
