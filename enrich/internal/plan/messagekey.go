package plan

import (
	"slices"

	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// bindMessageKeys tells each decoder what its messages' keys are compared with. Without key_format, `_key` is the
// key's text whatever that holds, and only the decoder can tell a key that would match nothing from a miss.
func (b *binder) bindMessageKeys() {
	for _, l := range b.file.AllLookups() {
		for _, part := range slices.Concat(l.Key, l.With) {
			if s := b.keyOf(part.Expr.Value); s != nil {
				s.Decoding.KeyUse.Single = true
			}
		}
	}
	for _, out := range b.plan.Outputs {
		for _, column := range out.Columns {
			if column.IsKey && column.Type != nil {
				b.bindKeyColumn(column)
			}
		}
	}
}

// bindJoinedKeys does the same for the keys of a stream join.
func (b *binder) bindJoinedKeys() {
	for _, s := range b.plan.Streams[1:] {
		if s.Join == nil {
			continue
		}
		for _, part := range s.Join.Key {
			other := b.keyOf(part.Expr.Value)
			ownIsKey := part.Name.Value == "_key"
			switch { // two keys that are written alike do match
			case ownIsKey && other == nil:
				s.Decoding.KeyUse.Single = true
			case !ownIsKey && other != nil:
				other.Decoding.KeyUse.Single = true
			}
		}
	}
}

func (b *binder) bindKeyColumn(column Column) {
	class := column.Type.Class
	takesJSON := class == pg.JSON || class == pg.JSONB || class == pg.Array
	if _, _, isField := expr.JustField(column.source); takesJSON || !isField {
		b.plan.Streams[0].Decoding.KeyUse.Nested = true
	}
	s := b.keyOf(column.source)
	if s == nil || class == pg.Bytea {
		return
	}
	s.Decoding.KeyUse.Text = true
	if !takesJSON && !column.Type.IsText() {
		s.Decoding.KeyUse.Single = true
	}
}

// keyOf returns the stream whose `_key` an expression is, or nil.
func (b *binder) keyOf(source string) *Stream {
	name, path, _ := expr.JustField(source)
	i := slices.IndexFunc(b.plan.Streams, func(s *Stream) bool { return s.Name.Value == name })
	if i < 0 || !slices.Equal(path, []string{"_key"}) {
		return nil
	}
	return b.plan.Streams[i]
}
