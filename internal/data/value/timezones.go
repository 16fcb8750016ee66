package value

import (
	"strings"
	"sync"
	"time"
)

// A zoneSpelling is what a time says of its zone: an offset, a name, or both.
type zoneSpelling struct {
	offset    int64
	hasOffset bool
	name      string // an abbreviation, or a name of the IANA database
	bracketed bool   // the name is a zone's even if it is an abbreviation too: [CET] has summer time
}

func (z *zoneSpelling) isGiven() bool { return z.hasOffset || z.name != "" }

// readOffset reads +1, +0100 or +01:00. Go repeats the offset where a zone has no abbreviation.
func (z *zoneSpelling) readOffset(c *cursor) {
	var offset int64
	if isDigit(c.peek(1)) && !isDigit(c.peek(2)) {
		offset = shortOffset(c)
	} else {
		offset = c.offset()
	}
	c.bad = c.bad || c.atDigit() || z.hasOffset && offset != z.offset
	z.offset = offset
	z.hasOffset = true
}

// shortOffset reads +1 or -3:30.
func shortOffset(c *cursor) int64 {
	negative := c.at('-')
	c.i++
	minutes := 60 * c.digits(1, 1)
	if c.skip(':') {
		more := c.digits(2, 2)
		c.bad = c.bad || more > 59
		minutes += more
	}
	if negative {
		minutes = -minutes
	}
	return int64(minutes) * 60 * Second
}

// readName reads CET, Europe/Paris or GMT+0100.
func (z *zoneSpelling) readName(c *cursor, beforeYear bool) {
	if z.readOffsetFromGMT(c) {
		// POSIX and PostgreSQL count GMT+2 and GMT+02:00 westward, and most people eastward. JavaScript's GMT+0100
		// is no POSIX zone, and only Java writes such a zone before the year.
		fourDigits := isDigit(c.s[c.i-3]) && isDigit(c.s[c.i-4])
		c.bad = c.bad || z.offset != 0 && !fourDigits && !beforeYear
		return
	}
	z.setName(c, c.zoneName())
}

func (z *zoneSpelling) readOffsetFromGMT(c *cursor) bool {
	rest := c.s[c.i:]
	named := strings.HasPrefix(rest, "GMT") || strings.HasPrefix(rest, "UTC")
	if !named || c.peek(3) != '+' && c.peek(3) != '-' {
		return false
	}
	c.i += len("GMT")
	z.readOffset(c)
	return true
}

func (z *zoneSpelling) setName(c *cursor, name string) {
	c.bad = c.bad || z.name != "" || name == ""
	z.name = name
}

// readBrackets reads what RFC 9557 and Java put after a time: [Europe/Paris], [+01:00] or [u-ca=iso8601].
func (z *zoneSpelling) readBrackets(c *cursor) {
	c.i++
	c.skip('!')
	switch {
	case c.skipText("u-ca=iso8601"), c.skipText("u-ca=gregory"):
	case c.at('+') || c.at('-'):
		z.readOffset(c)
	case z.hasOffset && z.readOffsetFromGMT(c):
	case z.name == "Z": // says that the time is in UTC, and not what the offset of the zone is
		c.zoneName()
	default:
		z.setName(c, c.zoneName())
		z.bracketed = true
	}
	c.need(']')
}

// readComment reads the words that JavaScript and mail put in parentheses after an offset.
func (z *zoneSpelling) readComment(c *cursor) {
	comment, closed := strings.CutSuffix(c.s[c.i+1:], ")")
	c.bad = c.bad || !closed || !z.isGiven()
	c.i = len(c.s)
	if _, known := abbreviations[comment]; known && z.name == "" {
		z.name = comment
	}
}

// zoneName reads a word, or a name such as America/Port-au-Prince or Etc/GMT+5.
func (c *cursor) zoneName() string {
	start := c.i
	for hasSlash := false; c.more(); c.i++ {
		hasSlash = hasSlash || c.at('/')
		inName := c.atLetter() || c.atDigit() || c.at('/') || c.at('_') || hasSlash && (c.at('-') || c.at('+'))
		if !inName {
			break
		}
	}
	return c.s[start:c.i]
}

// offsetOf returns the offset of a wall-clock time. In RFC 2822's order of parts, PST has the meaning given there.
func (z *zoneSpelling) offsetOf(wall int64, rfc2822 bool) (int64, error) {
	if z.name == "" {
		return z.offset, nil
	}
	offset, abbreviated := abbreviationOffset(z.name)
	if z.name == "PST" && rfc2822 && !z.hasOffset {
		return -8 * 3600 * Second, nil
	}
	if !abbreviated || z.bracketed {
		return z.offsetInZone(wall)
	}
	if z.hasOffset && offset != z.offset {
		return 0, errOffset
	}
	return offset, nil
}

func (z *zoneSpelling) offsetInZone(wall int64) (int64, error) {
	isAbbreviation := !z.bracketed && looksAbbreviated(z.name)
	name := z.name
	switch {
	case name == "MSK":
		name = "Europe/Moscow" // it has meant both +03 and +04
	case isAbbreviation && z.hasOffset && len(name) >= 3:
		return z.offset, nil // which says what the abbreviation means
	case isAbbreviation:
		return 0, errZone
	}
	zone := zones.find(name)
	switch {
	case zone == nil:
		return 0, errZone
	case !z.hasOffset:
		return wallOffset(wall, zone), nil
	case offsetAt(wall-z.offset, zone) != z.offset:
		return 0, errOffset
	}
	return z.offset, nil
}

// looksAbbreviated tells CST and ChST from Japan and Asia/Tokyo.
func looksAbbreviated(name string) bool {
	last := name[len(name)-1]
	return len(name) <= 5 && last >= 'A' && last <= 'Z'
}

// abbreviations have the offsets, in minutes, of those that mean one thing in the IANA database, Java and PostgreSQL.
// Not so ADT, AST, BST, CDT, CST, GST, IST, PST (also the Philippines) and SST.
var abbreviations = map[string]int64{
	"Z": 0, "UT": 0, "UTC": 0, "GMT": 0,
	"WET": 0, "WEST": 60, "CET": 60, "CEST": 120, "MET": 60, "MEST": 120, "EET": 120, "EEST": 180,
	"WAT": 60, "CAT": 120, "SAST": 120, "EAT": 180, "IDT": 180,
	"PKT": 300, "NPT": 345, "ICT": 420, "WIB": 420, "WITA": 480, "WIT": 540,
	"HKT": 480, "MYT": 480, "PHT": 480, "SGT": 480, "JST": 540, "KST": 540,
	"AWST": 480, "ACST": 570, "ACDT": 630, "AEST": 600, "AEDT": 660, "NZST": 720, "NZDT": 780,
	"BRST": -120, "BRT": -180, "NDT": -150, "NST": -210, "EDT": -240, "EST": -300, "MDT": -360, "MST": -420,
	"PDT": -420, "AKDT": -480, "AKST": -540, "HDT": -540, "HST": -600,
}

// abbreviationOffset looks a word up in either case.
func abbreviationOffset(word string) (offset int64, ok bool) {
	var upper [4]byte
	if len(word) > len(upper) {
		return 0, false
	}
	for i := range len(word) {
		upper[i] = word[i] &^ 0x20
	}
	minutes, ok := abbreviations[string(upper[:len(word)])]
	return minutes * 60 * Second, ok
}

// A zoneCache keeps the zones that times have named, since loading one reads files.
type zoneCache struct {
	mu     sync.RWMutex
	byName map[string]*time.Location // nil for a name that is no zone's
}

var zones = zoneCache{byName: map[string]*time.Location{}}

// find returns a zone of the IANA database, or nil.
func (c *zoneCache) find(name string) *time.Location {
	// The folder of zones also has this machine's own, and some that count leap seconds, under names in lower case.
	isPortable := name[0] >= 'A' && name[0] <= 'Z' && name != "Local" && name != "Factory"
	if !isPortable {
		return nil
	}
	c.mu.RLock()
	zone, seen := c.byName[name]
	c.mu.RUnlock()
	if seen {
		return zone
	}
	name = strings.Clone(name)        // or the cache would keep the batch that the text is in
	zone, _ = time.LoadLocation(name) // nil if there is none
	c.mu.Lock()
	defer c.mu.Unlock()
	const most = 2000 // there are about 600 zones, but no end of other names
	if len(c.byName) >= most {
		clear(c.byName)
	}
	c.byName[name] = zone
	return zone
}

// offsetByAbbreviation returns the offset that a zone has at a wall-clock time while it goes by that abbreviation.
func offsetByAbbreviation(wall int64, zone *time.Location, abbreviation string) (offset int64, ok bool) {
	for _, near := range [...]int64{wall + Day, wall - Day} {
		offset = offsetAt(near, zone)
		name, seconds := time.UnixMicro(wall - offset).In(zone).Zone()
		if name == abbreviation && int64(seconds)*Second == offset {
			return offset, true
		}
	}
	return 0, false
}
