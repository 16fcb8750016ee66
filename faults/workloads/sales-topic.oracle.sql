create temp table fact as
select id, key, r.* from delivered, jsonb_to_record(doc) r(p0 int, o0 bigint, variant int, total numeric(12, 2));

create temp table expected (like fact);
insert into expected
select format('%s/%1$s-0:%s:%s/%s', pipeline, p, o, variant), product, p, o, variant, total
from joined, (select distinct pipeline from enrichd.checkpoints) c;
