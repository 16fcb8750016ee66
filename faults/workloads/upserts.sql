create table fact (p0 int, o0 bigint, id int primary key, version int, balance int);
create table writes (p0 int, o0 bigint);

create function list_write() returns trigger language plpgsql as $$
begin
    insert into writes values (new.p0, new.o0);
    return null;
end
$$;
create trigger list_write after insert or update on fact for each row execute function list_write();
