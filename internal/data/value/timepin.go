package value

import "time"

// A Date, a LocalTime or a String that spells one can be pinned: it then knows its offset from UTC, and is that instant
// in whatever zone it is used as a time. Its text stays as it was, and a pinned date is still that date.
// The pin is kept in scale, as pinBias plus the offset in seconds. A Tuple does not keep it.
const pinBias = 1 << 20

// Pin returns a time without an offset as one on the wall clock of zone, and any other value as it is.
func (v Value) Pin(zone *time.Location) Value {
	t, ok := v.TryTime()
	onWallClock := ok && t.kind != Time && !t.IsPinned()
	if !onWallClock || t.n == Infinity || t.n == NegInfinity {
		return v
	}
	return v.withOffset(wallOffset(t.n, zone))
}

// IsPinned reports whether a time, or a String that spells one, has been pinned.
func (v Value) IsPinned() bool { return v.scale > pinBias/2 && (v.kind == String || v.IsTime()) }

func (v Value) withOffset(offset int64) Value {
	v.scale = pinBias + int32(offset/Second)
	return v
}

func (v Value) pinnedOffset() int64 { return int64(v.scale-pinBias) * Second }

// resolved makes a pinned LocalTime the instant that it is.
func (v Value) resolved() Value {
	if v.kind == LocalTime && v.IsPinned() {
		return OfMicros(Time, v.n-v.pinnedOffset())
	}
	return v
}

// WithoutPin returns a pinned value as one whose text has the offset, and any other value as it is.
func (v Value) WithoutPin() Value {
	if !v.IsPinned() {
		return v
	}
	t, _ := v.TryTime() // only times are pinned
	if t.kind != Date {
		return t
	}
	zone := time.FixedZone("", int(t.pinnedOffset()/Second))
	layout := " -07:00"
	if t.pinnedOffset()%(60*Second) != 0 {
		layout = " -07:00:00"
	}
	return OfString(t.Text() + time.Time{}.In(zone).Format(layout))
}
