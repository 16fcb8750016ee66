create temp table sales as
select p, o, (doc->>'product')::int as product, case when jsonb_typeof(doc->'qty') = 'number' then (doc->>'qty')::int end as qty,
    case
        when doc is null then 'malformed'
        when doc->'qty' = '0' then null -- the filter comes before the lookup, so this is no miss
        when not exists (select from products where id = (doc->>'product')::int) then 'no_match'
        when jsonb_typeof(doc->'qty') <> 'number' then 'bad_value'
    end as reason
from input;

insert into dead select 0, p, o, reason from sales where reason is not null;
insert into silent select 0, p, o from sales where reason is null and qty = 0;

create temp view joined as
select p, o, product, variant, qty * price as total from sales join products on id = product where qty <> 0;
