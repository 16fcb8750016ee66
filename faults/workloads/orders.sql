create table tiers (threshold int primary key, id int);
insert into tiers select id * id, id from generate_series(2, 30) id;

create table articles (id int generated always as identity, sku text primary key, label text not null);
insert into articles (sku, label) select 'sku' || n, 'known' from generate_series(0, 99) n;

-- The key that lines refer to turns a repeat into a dead letter, which the verifier does not expect.
create table headers (p0 int, o0 bigint, tier int, primary key (p0, o0));
create table lines (
    p0 int, o0 bigint, position int, article int, label text, qty int check (qty >= 0),
    foreign key (p0, o0) references headers);
