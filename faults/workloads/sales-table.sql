-- No unique key, which would hide a repeat.
create table fact (p0 int, o0 bigint, variant int, total numeric(12, 2) check (total >= 0));
