create temp table records as
select stream, p, o, r.*,
    case
        when doc is null then 'malformed'
        when at < max(at) over (partition by stream, p order by o) - 2000 then 'late'
    end as reason
from input left join jsonb_to_record(doc) r(key int, at bigint, price numeric, note text) on true;
analyze records;

insert into dead select stream, p, o, reason from records where reason is not null;

create temp view stream0 as select * from records where stream = 0 and reason is null and note <> 'end';
create temp view stream1 as select * from records where stream = 1 and reason is null;
create temp view stream2 as select * from records where stream = 2 and reason is null;
create temp table expected (like fact);
