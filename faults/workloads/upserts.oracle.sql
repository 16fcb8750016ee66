insert into dead select 0, p, o, case when doc is null then 'malformed' else 'bad_value' end from input where doc->>'id' is null;

create temp table changes as
select p, o, c.*, row_number() over (partition by id order by version desc, o desc) as place
from input, jsonb_to_record(doc) c(id int, version int, balance int) where id is not null;

insert into silent select 0, p, o from changes where place > 1;

create temp table expected (like fact);
insert into expected select p, o, id, version, balance from changes where place = 1;
