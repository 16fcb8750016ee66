package masterdata

import (
	"fmt"
	"strings"
	"time"
)

// A record's values are converted in its stream's zone, so SQL that takes them runs in that zone too. Otherwise
// `day = @at::date` and `day = date_trunc('day', @at::timestamptz)` would find different rows around midnight.
// SQL without values runs in the session's zone.

// zoneGiver returns the parameter in whose zone the SQL runs: the first time, or else the first of all, or nil.
func (m *match) zoneGiver() (giver *parameter) {
	for _, i := range m.parameterOf {
		p := &m.parameters[i]
		if p.isTime() {
			return p
		}
		if giver == nil {
			giver = p
		}
	}
	return giver
}

func (p *parameter) isTime() bool { return p.forms[0].typ.IsTime() }

// doubtAboutZones returns a warning if the SQL takes times of several zones, or "".
func (m *match) doubtAboutZones() string {
	giver := m.zoneGiver()
	for _, i := range m.parameterOf {
		p := &m.parameters[i]
		if p.isTime() && p.zone.String() != giver.zone.String() {
			return fmt.Sprintf("the SQL converts times in %s, the time zone of @%s, but @%s comes from a stream in %s; "+
				"write AT TIME ZONE where that one is meant", giver.zone, giver.name, p.name, p.zone)
		}
	}
	return ""
}

// runIn makes a query find its rows in a zone, whatever the session's is.
func (q *query) runIn(zone *time.Location) {
	q.settings += fmt.Sprintf(", set_config('timezone', '%s', true)", strings.ReplaceAll(zone.String(), "'", "''"))
	if q.inUTC != "" && zone != time.UTC {
		q.sql = q.inUTC
	}
	q.inUTC = ""
}
