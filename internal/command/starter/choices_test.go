package starter

import (
	"fmt"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

// Each natural key is also another row's surrogate.
const dimProduct = `
	create table dim_product (id serial primary key, product_id int unique, name text);
	insert into dim_product select i, 10 - i, 'product ' || i from generate_series(1, 9) i;`

func TestTheNaturalKeyBeatsTheSurrogate(t *testing.T) {
	for _, field := range []string{"product_id", "sold_product_id"} {
		t.Run(field, func(t *testing.T) {
			r := newRig(t, dimProduct+`create table fact (product_name text)`)
			r.produce(fmt.Sprintf(`{%q: 2}`, field))
			r.write([]string{"dim_product"}, `^      product_id: sale.`+field)
			r.loads(`table fact`, `select name from dim_product where product_id = 2`)
		})
	}
}

func TestANaturalKeyWithHistoryBeatsTheSurrogate(t *testing.T) {
	r := newRig(t, `
		create table dim_product (id int primary key, product_id int, name text, valid_from date, valid_to date);
		create index on dim_product (product_id);
		insert into dim_product
			select 10 * i, 10 * (1 + i % 4), 'version ' || i,
				date '2026-01-01' + i / 4 * 31, date '2026-02-01' + i / 4 * 31
			from generate_series(0, 7) i;
		create table fact (product_name text)`)
	r.produceRows(`select 10 * i as product_id, date '2026-01-10' + 10 * i as day from generate_series(1, 4) i`)
	r.write([]string{"dim_product"}, `^      product_id: sale.product_id`, `time: sale.day`)
	r.loads(`table fact order by 1`,
		`select name from sent join dim_product using (product_id)
		where day >= valid_from and day < valid_to order by 1`)
}

func TestAForeignKeyToTheSurrogateBeatsAName(t *testing.T) {
	r := newRig(t, dimProduct+`create table fact (product_id int references dim_product (id));
		create table natural_fact (product_id int references dim_product (product_id));
		create table swaps (product_id int references dim_product, old_product_id int references dim_product)`)
	r.produce(`{"product_id": 2}`)
	r.write([]string{"dim_product"}, `^    product_id: product.id$`)
	r.loads(`table fact`, `select id from dim_product where product_id = 2`)
	r.Output = "natural_fact"
	r.write([]string{"dim_product"}, `^    product_id: sale.product_id$`)
	r.Output = "swaps"
	r.write([]string{"dim_product"}, `TODO: product_id is one of several`, `TODO: old_product_id is one of several`)
}

const dimDate = `
	create table dim_date (date_key int primary key, quarter int);
	insert into dim_date values (20260304, 1);`

func TestAnIntegerKeyGetsNoTimeFormat(t *testing.T) {
	r := newRig(t, dimDate)
	r.produce(`{"date_key": 20260304}`)
	r.write([]string{"dim_date"}, `TODO: .*there is no table`, `date_key bigint`, `\.sales"?\n\nlookups`)
	r.createProposed()
	r.loads(`table fact`, `table dim_date`)
}

func TestAnIntegerKeyIsNotTheTimeOfAnEarlierLookup(t *testing.T) {
	r := newRig(t, dimDate+`
		create table prices (sku text, price int, valid_from date, valid_to date, primary key (sku, valid_from));
		insert into prices values ('a', 5, '2020-01-01', '2026-01-01'), ('a', 6, '2026-01-01', null);
		create table fact (price int, quarter int)`)
	r.produce(`{"date_key": 20260304, "sku": "a", "day": "2026-03-04"}`)
	r.write([]string{"prices", "dim_date"}, `time: sale.day`)
	r.loads(`table fact`, `select 6, 1`)
}

func TestAFieldIsNotBothAnIntegerKeyAndADateKey(t *testing.T) {
	r := newRig(t, dimDate+`
		create table holidays (date_key date primary key);
		insert into holidays values ('2026-03-04');
		create table fact (quarter int)`)
	r.produce(`{"date_key": 20260304}`)
	r.write([]string{"dim_date", "holidays"}, `TODO: nothing is known to hold a key of holidays`)
	r.loads(`table fact`, `select 1`)
}

func TestCountsAreNoDates(t *testing.T) {
	r := newRig(t, `select`)
	r.produce(`{"price_at_sale": 1999, "qty_on_hand": 5000, "steps_per_day": 8000, "rows_updated": 9000,
		"bytes_at_rest": 1772619630, "day": 20516, "ship_date": 20516, "paid_on": 20516, "sold_at": 1772619630}`)
	r.write(nil, `TODO: .*there is no table`)
	r.createProposed()
	r.loads(`table fact`, `select 1999, 5000, 8000, 9000, 1772619630, d, d, d, to_timestamp(1772619630)
		from (values (date '2026-03-04')) v(d)`)
}

func TestEquallyGoodKeysAndTimesAreSaid(t *testing.T) {
	r := newRig(t, `
		create table customers (customer_id int, name text, valid_from date, valid_to date,
			primary key (customer_id, valid_from));
		insert into customers select i, 'customer ' || i, '2020-01-01' from generate_series(1, 20) i;
		create schema eu; create table eu.customers (region text, customer_id int, primary key (region, customer_id));
		insert into eu.customers select 'n', customer_id from customers;
		create table fact (customer_name text, region text)`)
	r.produceRows(`select i as billing_customer_id, i + 1 as shipping_customer_id, -i as legacy_customer_id,
		'n' as region, date '2026-03-01' as ordered, date '2026-03-04' as shipped from generate_series(1, 20) i`)
	r.write([]string{"eu.customers"}, `TODO: the key of customer could also come from sale.shipping_customer_id\.$`)
	r.write([]string{"customers"}, `customer_id: sale.billing_customer_id`,
		`TODO: the key of customer could also come from sale.shipping_customer_id\.$`,
		`TODO: the time at which customer is read could also be sale.shipped\.\n      time: sale.ordered`)
	r.check("")
}

func TestACopyInTheMessagesKeyIsNoRival(t *testing.T) {
	r := newRig(t, priced)
	r.send(kgo.KeyStringRecord(`{"product_id": 8}`, `{"id": 1, "product_id": 8}`))
	r.write([]string{"products"}, `id: sale.product_id`)
}

func TestDebeziumUpsertsByTheSourcesPrimaryKey(t *testing.T) {
	r := newRig(t, `
		create table fact (email text unique, customer_id int unique);
		create table by_email (email text primary key, customer_id int)`)
	const key = `{"customer_id": 1}`
	r.send(kgo.KeyStringRecord(key, `{"op": "c", "before": null, "after": {"customer_id": 1, "email": "old"}}`),
		kgo.KeyStringRecord(key, `{"op": "u", "before": null, "after": {"customer_id": 1, "email": "new"}}`))
	r.write(nil, `^  upsert_key: \[customer_id\]`)
	r.loads(`table fact`, `select 'new', 1`)
	r.Output = "by_email"
	r.write(nil, `TODO: the messages' keys do not hold this key.*\n  upsert_key: \[email\]`)
}

func TestAFullIndexBeatsAPartialOne(t *testing.T) {
	for name, kind := range map[string]string{"plain": "index", "unique": "unique index"} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, fmt.Sprintf(`
				create table products (product_id int, price int);
				insert into products values (1, 5), (2, 500);
				create %s on products (product_id) where price > 100; create %[1]s on products (product_id);
				create table fact (price int)`, kind))
			r.produce(`{"product_id": 1}`, `{"product_id": 2}`)
			r.write([]string{"products"}, `for 2 of 2`)
			r.loads(`table fact order by 1`, `select price from products order by 1`)
		})
	}
}

func TestTheConditionOfAnIndexThatIsNotUniqueIsDoubted(t *testing.T) {
	r := newRig(t, `create table products (product_id int, price int); insert into products values (2, 500);
		create index on products (product_id) where price > 100; create table fact (price int)`)
	r.produce(`{"product_id": 2}`)
	r.write([]string{"products"}, `TODO: this condition is that of a partial index.*\n    where: "price > 100"`)
	r.check("")
}
