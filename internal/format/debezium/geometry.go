package debezium

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
)

// geometry returns the literal for the object that stands for a geometric type, or one of PostGIS.
func geometry(v value.Value, typeName string) (value.Value, error) {
	var literal string
	var ok bool
	switch typeName {
	case "point":
		literal, ok = format("(%s,%s)", v.Member("x"), v.Member("y"))
	case "line":
		literal, ok = format("{%s,%s,%s}", v.Member("a"), v.Member("b"), v.Member("c"))
	case "circle":
		center := v.Member("center")
		literal, ok = format("<(%s,%s),%s>", center.Member("x"), center.Member("y"), v.Member("radius"))
	case "lseg", "path", "box", "polygon":
		literal, ok = outline(v, typeName)
	case "geometry", "geography":
		literal, ok = extendedWKB(v)
	default:
		return v, nil
	}
	if !ok {
		return v, fmt.Errorf("%v is not what Debezium writes for the type %s", v, typeName)
	}
	return value.OfString(literal), nil
}

func format(pattern string, numbers ...value.Value) (literal string, ok bool) {
	texts := make([]any, len(numbers))
	for i, n := range numbers {
		if n.IsNull() {
			return "", false
		}
		texts[i] = n.Text()
	}
	return fmt.Sprintf(pattern, texts...), true
}

// WKB, the "well-known binary" of a shape, starts with a byte for its byte order and four for its kind.
const (
	wkbHeader     = 5
	wkbLineString = 2
	wkbPolygon    = 3
	wkbHasSRID    = 0x2000_0000 // PostGIS's flag in the kind: four bytes of SRID follow
)

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

// openWKB returns the WKB of one of Debezium's shapes.
func openWKB(v value.Value) (wkb []byte, order byteOrder, ok bool) {
	data, ok := bytesOf(v.Member("wkb"))
	switch {
	case !ok || len(data) < wkbHeader:
		return nil, nil, false
	case data[0] == 0:
		return []byte(data), binary.BigEndian, true
	}
	return []byte(data), binary.LittleEndian, true
}

// outline reads the types that Debezium writes as a line string, or as a polygon whose ring repeats its first point.
func outline(v value.Value, typeName string) (literal string, ok bool) {
	points, isRing := wkbPoints(v)
	switch {
	case len(points) == 0, isRing != (typeName == "box" || typeName == "polygon"):
		return "", false
	case typeName == "box":
		const corners = 4
		if len(points) != corners+1 {
			return "", false
		}
		return points[0] + "," + points[2], true
	case isRing:
		return "(" + strings.Join(points[:max(1, len(points)-1)], ",") + ")", true
	case v.Member("extensions").Member("closed").Text() == "true":
		return "(" + strings.Join(points, ",") + ")", true
	}
	return "[" + strings.Join(points, ",") + "]", true
}

// wkbPoints returns the literals of the points of a line string, or of a polygon with one ring. Else there are none.
func wkbPoints(v value.Value) (points []string, isRing bool) {
	const pointBytes = 16
	wkb, order, ok := openWKB(v)
	if !ok {
		return nil, false
	}
	wkb = wkb[1:]
	count := func() int {
		if len(wkb) < 4 {
			return -1
		}
		n := order.Uint32(wkb)
		wkb = wkb[4:]
		return int(n)
	}
	kind := count()
	isRing = kind == wkbPolygon && count() == 1
	if !isRing && kind != wkbLineString {
		return nil, false
	}
	if n := count(); n*pointBytes != len(wkb) {
		return nil, false
	}
	coordinate := func(b []byte) string {
		return strconv.FormatFloat(math.Float64frombits(order.Uint64(b)), 'g', -1, 64)
	}
	for ; len(wkb) > 0; wkb = wkb[pointBytes:] {
		points = append(points, "("+coordinate(wkb)+","+coordinate(wkb[8:])+")")
	}
	return points, isRing
}

// extendedWKB returns a shape as PostGIS reads it: in hex, with its SRID after the header.
func extendedWKB(v value.Value) (literal string, ok bool) {
	wkb, order, ok := openWKB(v)
	if !ok {
		return "", false
	}
	kind := order.Uint32(wkb[1:])
	srid, hasSRID := integer(v.Member("srid"))
	if !hasSRID || kind&wkbHasSRID != 0 {
		return hex.EncodeToString(wkb), true
	}
	header := order.AppendUint32([]byte{wkb[0]}, kind|wkbHasSRID)
	header = order.AppendUint32(header, uint32(srid))
	return hex.EncodeToString(header) + hex.EncodeToString(wkb[wkbHeader:]), true
}
