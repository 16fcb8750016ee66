package starter

import (
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

const shop = `
	create table vendors (id int primary key, name text);
	create table products (id int primary key, sku text unique, name text, price numeric,
		maker int references vendors, created_at date);
	insert into vendors select i, 'vendor ' || i from generate_series(1, 5) i;
	insert into products select i, 'S-' || i, 'product ' || i, i / 4.0, 1 + i % 5 from generate_series(1, 100) i;`

func TestNamesMatchInAnyStyleAndThroughForeignKeys(t *testing.T) {
	r := newRig(t, shop+`
		create table fact (id serial primary key, sale_id int unique, quantity int not null,
		sold_at timestamptz, city text, product_name text, price numeric, vendor text,
		kafka_offset bigint, raw jsonb, loaded_at timestamptz not null,
		created_at timestamptz default now(), total numeric generated always as (quantity * price) stored)`)
	r.produceRows(`select i as id, 3 * i as "productId", 1 + i % 3 as qty, 1780000000000 + i as "soldAt",
		json_build_object('city', 'c' || i) as store
		from generate_series(1, 30) i`)
	r.produce("not JSON")
	r.write([]string{"vendors, products"},
		`^      id: sale.productId$`, `^      id: product.maker$`, `soldAt: epoch_ms`, `for 30 of 30`,
		`# id: # the database numbers it`, `# created_at: # no source`, `# upsert_key: \[sale_id\]`,
		`dead letters: 1\.`, `loaded_at: now\(\)`)
	r.loads(
		`select sale_id, quantity, sold_at, city, product_name, price, vendor, kafka_offset, raw->>'qty'
		from fact order by 1`,
		`select s.id, qty, timestamptz 'epoch' + ("soldAt" || ' ms')::interval, store->>'city',
			p.name, price, v.name, s.id - 1, qty
		from sent s join products p on p.id = "productId" join vendors v on v.id = maker order by 1`)
}

func TestValuesMatchWhatNamesDoNot(t *testing.T) {
	r := newRig(t, shop+`create table accounts (id int primary key, owner text);
		insert into accounts select i * 1000, 'o' || i from generate_series(1, 50) i;
		create table fact (price numeric, owner text, happened date, trace uuid)`)
	r.produceRows(`select 1 + i % 4 as n, 'S-' || i as artikel, i * 1000 as konto,
		(10 + i) || '.03.2026' as tag, md5(i::text)::uuid as spur
		from generate_series(1, 20) i`)
	r.write([]string{"products", "accounts"},
		`TODO: the key of product is matched by values`, `TODO: the key of account is matched by values`,
		`TODO: happened is matched by values`, `TODO: trace is matched by values`, `tag: "%d.%m.%Y"`)
	r.loads(`select * from fact order by 1`,
		`select price, owner, to_date(tag, 'DD.MM.YYYY'), spur
		from sent join products on sku = artikel join accounts a on a.id = konto order by 1`)
}

func TestSmallNumbersAreNoEvidenceOfAKey(t *testing.T) {
	r := newRig(t, shop+`create table fact (qty int)`)
	r.produceRows(`select i as id, 1 + i % 5 as qty from generate_series(1, 20) i`)
	r.write([]string{"products"},
		`TODO: nothing is known to hold a key of products.*values of sale.id, sale.qty`, `^  # - name: product$`)
	r.check("")
}

func TestValuesOverruleAName(t *testing.T) {
	r := newRig(t, shop+`create table fact (price numeric, qty int)`)
	r.produceRows(`select 'S-' || i as product_id, 'many' as qty from generate_series(1, 5) i`)
	r.write([]string{"products"}, `sku: sale.product_id`, `TODO: the key`,
		`TODO: qty is named like sale.qty, whose sampled values do not fit integer`)
	r.loads(`select price from fact order by 1`, `select price from sent join products on sku = product_id order by 1`)
}

func TestCompositeKeysHistoryAndViews(t *testing.T) {
	r := newRig(t, shop+`
		create table stock (region text, sku text, shelf int, primary key (region, sku));
		insert into stock select region, 'S-' || i, i + ascii(region)
			from generate_series(1, 9) i, unnest('{n,s}'::text[]) region;
		create table dim_customer (customer_key int primary key, customer_id int, valid_from date, valid_to date,
			unique (customer_id, valid_from));
		insert into dim_customer values (1, 7, '2020-01-01', '2026-03-03'), (2, 7, '2026-03-03', null);
		create table stores (sk int primary key, store_id int, city text, live bool);
		create unique index on stores (store_id) where live;
		insert into stores values (1, 4, 'old', false), (2, 4, 'new', true);
		create view offers as select sku, price from products;
		create table fact (id int, shelf int, customer_key int, city text, store_key int, price numeric)`)
	r.produceRows(`select i as id, 's' as region, 'S-' || i as sku, 7 as customer_id, 4 as store_id,
		date '2026-03-01' + i as day from generate_series(0, 5) i`)
	r.write([]string{"stock", "dim_customer", "stores", "offers"}, `time: sale.day`, `where: live`, `for 5 of 6`)
	r.loads(`select * from fact order by 1`,
		`select s.id, shelf, customer_key, 'new', 2, price
		from sent s join stock using (region, sku) join offers using (sku)
		join dim_customer on day >= valid_from and day < coalesce(valid_to, 'infinity') order by 1`)
}

func TestATableNamedTwiceGetsTwoKeys(t *testing.T) {
	r := newRig(t, shop+`create table fact (vendor_name text, vendor2_name text)`)
	r.produce(`{"from_vendor_id": 1, "to_vendor_id": 2}`)
	r.write([]string{"vendors", "vendors"})
	r.loads(`table fact`, `select 'vendor 1', 'vendor 2'`)
}

func TestWhatCheckWillRefuseIsSaid(t *testing.T) {
	r := newRig(t, `
		create table products (product_id int, price numeric);
		create table fact (price numeric, total numeric not null)`)
	r.produce(`{"product_id": 1}`)
	r.write([]string{"products"}, `TODO: total \(numeric\) is required`, `TODO: .* by name alone`,
		`TODO: .*CREATE INDEX ON public.products \("product_id"\);`)
	r.check("has no index on the key")
	sandboxtest.Exec(t, r.db, `create index on products (product_id)`)
	r.check(`must give "total"`)
	r.draft.Text = strings.Replace(r.draft.Text, "# total:", "total: product.price * 2", 1)
	r.check("")
}

func TestTimesGetTheirFormats(t *testing.T) {
	r := newRig(t, `create table fact (s timestamptz, us timestamptz, ns timestamptz, days date, basic date,
		us_style timestamp, iso timestamptz, count bigint)`)
	r.produce(`{"s": 1772619630, "us": "1772619630000000", "ns": 1772619630000000000, "days": 20516, "basic": 20260304,
		"us_style": "03/14/2026 10:20 PM", "iso": "2026-03-04 10:20:30", "count": 1772619630}`)
	r.write(nil, `timezone: UTC # .* sale.iso$`)
	r.loads(`table fact`, `select t, t, t, d, d, timestamp '2026-03-14 22:20', t, 1772619630
		from (values (timestamptz '2026-03-04 10:20:30Z', date '2026-03-04')) v(t, d)`)
}

func TestDayAndMonthAreNotGuessed(t *testing.T) {
	r := newRig(t, `create table fact (day date)`)
	r.produce(`{"day": "03/04/2026"}`)
	r.write(nil, `TODO: the sample does not tell`, `# day: "%d/%m/%Y"`, `# day: "%m/%d/%Y"`)
	r.loads(`select reason from enrichd.dead_letters`, `select 'bad_value'`)
	r.produce(`{"day": "13/04/2026"}`)
	r.write(nil, `^      day: "%d/%m/%Y"`)
}

func TestAMissingTableIsProposed(t *testing.T) {
	r := newRig(t, shop)
	r.Output = `dw."Sales Fact"`
	r.produceRows(`select i as id, i as product_id, i / 2.0 as "order", 1780000000 + i as sold_at, 1780000000 as big,
		i > 2 as gift, md5(i::text)::uuid as trace, array[i] as tags, json_build_object('zipCode', '0' || i) as store,
		current_date as day from generate_series(1, 5) i`)
	r.write([]string{"products"}, `TODO: .*there is no table`, `maker refers to vendors`,
		`sold_at timestamptz`, `big numeric`, `gift boolean`, `trace uuid`, `tags jsonb`, `day date`)
	if got := r.query(`select count(*) from pg_namespace where nspname in ('dw', 'enrichd')`); got != "0" {
		t.Errorf("%s schemas were made", got)
	}
	r.check("there is no table")
	r.createProposed()
	r.loads(`select id, "order", sold_at, store_zip_code, product_price from dw."Sales Fact" order by 1`,
		`select s.id, "order", to_timestamp(sold_at), store->>'zipCode', price
		from sent s join products p on p.id = product_id order by 1`)
}
