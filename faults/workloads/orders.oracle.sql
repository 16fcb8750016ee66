create temp table orders as
select p, o, r.*, (select id from tiers where threshold <= total order by threshold desc limit 1) as tier
from input, jsonb_to_record(doc) r(kind text, token text, at bigint, total int, lines jsonb) where kind = 'order';
analyze orders;

delete from orders using orders earlier
where earlier.token = orders.token and earlier.p = orders.p and earlier.o < orders.o
    and abs(earlier.at - orders.at) <= 30000;

insert into dead select 0, p, o, 'malformed' from input where doc is null;
insert into silent select 0, p, o from input where doc is not null except select 0, p, o from orders;

insert into dead
select 0, p, o, case when tier is null then 'no_match' else 'rejected' end
from orders where tier is null or lines @? '$[*] ? (@.qty < 0)';
delete from orders where (p, o) in (select p, o from dead);

-- The rows of all three outputs are compared as one table.
create temp table fact as
select p0, o0, 'header' as output, row(tier)::text as content from headers
union all
select p0, o0, 'line', row(position, article, label, qty)::text from lines
union all
select p0, o0, 'message', row(key, tier)::text from delivered, jsonb_to_record(doc) r(p0 int, o0 bigint, tier int);

-- An article's ID is whatever its insert drew, so a row that was made twice or lost shows as a wrong line.
create temp table expected (like fact);
insert into expected
select p, o, 'header', row(tier)::text from orders
union all
select p, o, 'line',
    row(n - 1, id, case when substr(line->>'sku', 4)::int < 100 then 'known' else 'new ' || sku end, line->'qty')::text
from orders, jsonb_array_elements(lines) with ordinality l(line, n) left join articles on sku = line->>'sku'
union all
select p, o, 'message', row(total, tier)::text from orders where jsonb_array_length(lines) > 1;
