package follow

import (
	"fmt"
	"slices"

	"github.com/jackc/pglogrepl"
)

// A decoder turns the messages of pgoutput into changes, and holds them until they are visible.
type decoder struct {
	followers []*follower
	relations map[uint32]*pglogrepl.RelationMessage
	xid       uint32   // of the transaction that is arriving
	held      []change // oldest first
	heldBytes int      // of their keys
}

const (
	// maxHeldBytes bounds the keys that are held. Beyond it a change is to the whole table.
	maxHeldBytes = 1 << 20
	keyOverhead  = 48
	// maxHeld bounds the changes that are held. It is more than a server commits between two heartbeats.
	maxHeld = 50_000
)

func (d *decoder) decode(data []byte) error {
	message, err := pglogrepl.Parse(data)
	if err != nil {
		return fmt.Errorf("reading the replication stream: %w", err)
	}
	switch m := message.(type) {
	case *pglogrepl.BeginMessage:
		d.xid = m.Xid
		if len(d.held) > maxHeld {
			return errLate
		}
	case *pglogrepl.RelationMessage:
		d.relations[m.RelationID] = m
	case *pglogrepl.InsertMessage:
		d.row(m.RelationID, false, m.Tuple)
	case *pglogrepl.UpdateMessage: // without an old row, the replica identity has stayed as it was
		d.row(m.RelationID, true, m.NewTuple)
		if m.OldTuple != nil {
			d.row(m.RelationID, true, m.OldTuple)
		}
	case *pglogrepl.DeleteMessage:
		d.row(m.RelationID, true, m.OldTuple)
	case *pglogrepl.TruncateMessage:
		for _, relation := range m.RelationIDs {
			d.row(relation, true, nil)
		}
	}
	return nil
}

// row notes a version of a row, or with nil all rows.
// Of a row that existed before, only the replica identity can be relied on.
func (d *decoder) row(relation uint32, existed bool, row *pglogrepl.TupleData) {
	for _, f := range d.followers {
		if !f.relations[relation] {
			continue
		}
		c := d.changeTo(f)
		c.all = c.all || d.heldBytes > maxHeldBytes
		if c.all {
			continue
		}
		before := len(c.keys)
		c.add(keyParts(f.Table.sortedKey(), d.relations[relation], existed, row))
		for _, key := range c.keys[before:] {
			d.heldBytes += len(key) + keyOverhead
		}
	}
}

// changeTo returns the arriving transaction's change to a cache.
func (d *decoder) changeTo(f *follower) *change {
	for i := len(d.held) - 1; i >= 0 && d.held[i].xid == d.xid; i-- {
		if d.held[i].follower == f {
			return &d.held[i]
		}
	}
	d.held = append(d.held, change{follower: f, xid: d.xid})
	return &d.held[len(d.held)-1]
}

// keyParts returns nil unless the row shows the whole key.
// A generated column is not sent, nor is a large value that has not changed.
func keyParts(
	key []string, relation *pglogrepl.RelationMessage, needIdentity bool, row *pglogrepl.TupleData,
) (parts []*string) {
	if relation == nil || row == nil || len(row.Columns) != len(relation.Columns) {
		return nil
	}
	const inIdentity = 1
	for _, name := range key {
		i := slices.IndexFunc(relation.Columns, func(c *pglogrepl.RelationMessageColumn) bool { return c.Name == name })
		switch {
		case i < 0 || needIdentity && relation.Columns[i].Flags&inIdentity == 0:
			return nil
		case row.Columns[i].DataType == pglogrepl.TupleDataTypeText:
			parts = append(parts, new(string(row.Columns[i].Data)))
		case row.Columns[i].DataType == pglogrepl.TupleDataTypeNull:
			parts = append(parts, nil)
		default:
			return nil
		}
	}
	return parts
}

// release applies the changes that a snapshot shows.
func (d *decoder) release(s snapshot) {
	d.held = slices.DeleteFunc(d.held, func(c change) bool {
		if !s.ended(c.xid) {
			return false
		}
		c.apply()
		for _, key := range c.keys {
			d.heldBytes -= len(key) + keyOverhead
		}
		return true
	})
}
