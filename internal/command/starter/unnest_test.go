package starter

import (
	"testing"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// withLines makes sales of up to three lines. The view line has them as SQL unnests them.
func withLines(t *testing.T, sql string) *rig {
	r := newRig(t, shop+sql)
	r.produceRows(`select i id, 'buyer ' || i buyer, 100 * i price, json_build_array(json_build_object('tag', 'x')) tags,
		(select coalesce(json_agg(json_build_object('id', 10 * i + n, 'sku', 'S-' || i + n, 'qty', n, 'price', n,
				'shippedAt', 1772619630000 + n, 'parts', json_build_array(json_build_object('serial', 'a' || i || n))
			)), '[]')::jsonb from generate_series(1, i % 4) n) lines
		from generate_series(1, 12) i`)
	sandboxtest.Exec(t, r.db, `create view line as select sent.id sale, buyer, place, e, products.*
		from sent, jsonb_array_elements(lines) with ordinality l(e, place) join products on sku = e->>'sku'`)
	return r
}

func TestATableOfLinesGetsItsUnnest(t *testing.T) {
	r := withLines(t, `create table fact (sale_id int, line_no int, id int, buyer text, quantity int not null,
		price numeric, product_name text, vendor text, shipped_at timestamptz, primary key (sale_id, line_no))`)
	r.write([]string{"products", "vendors"}, `^unnest:\n  - name: line\n    of: sale.lines`, `sku: line.sku`,
		`lines.shippedAt: epoch_ms`, `TODO: line_no .* from 1`, `TODO: id could also be sale.id`,
		`TODO: price could also be sale.price`, `^#     of: line.parts`)
	r.check("")
	r.loads(`table fact order by 1, 2`, `select sale, place, e->>'id', buyer, e->>'qty', e->>'price', name,
		'vendor ' || maker, to_timestamp((e->>'shippedAt')::numeric / 1000) from line order by 1, 2`)
}

func TestNestedArraysAreUnnestedInTurn(t *testing.T) {
	r := withLines(t, `create table fact (line_id int, serial text primary key)`)
	r.write(nil, `(?s)^unnest:.*of: sale.lines.*^    of: line.parts`)
	r.loads(`table fact order by 1`, `select (e->>'id')::int, e#>>'{parts,0,serial}' from line order by 1`)
}

func TestATableOfRecordsGetsUnnestAsAComment(t *testing.T) {
	for name, columns := range map[string]string{
		"no member matches": "id int, buyer text",
		"its key says so":   "id int primary key, buyer text, qty int",
	} {
		t.Run(name, func(t *testing.T) {
			r := withLines(t, "create table fact ("+columns+")")
			r.write(nil, `^# unnest:`, `^#   - name: line\n#     of: sale.lines`)
			r.loads(`select id, buyer from fact order by 1`, `select id, buyer from sent order by 1`)
		})
	}
}

func TestAMastersKeyUnnestsIntoANewTable(t *testing.T) {
	r := withLines(t, "")
	r.write([]string{"products"}, `^unnest:`, `TODO: check fails until the table is made`)
	r.createProposed()
	r.loads(`select id, line_qty, product_name from fact order by 1, 2`,
		`select sale, e->>'qty', name from line order by 1, 2`)
}

func TestElementsOfChangeEventsAreAppended(t *testing.T) {
	r := newRig(t, shop+`create table fact (sale_id int, product_id int, name text, primary key (sale_id, product_id))`)
	r.produce(`{"op": "c", "before": null, "source": {}, "after": {"id": 1, "products": [{"id": 8}, {"id": 9}]}}`)
	r.write([]string{"products"}, `name: product_item`, `id: product_item.id`, `TODO: the elements of each change`)
	r.loads(`table fact order by 2`, `select 1, id, name from products where id in (8, 9) order by 2`)
}
