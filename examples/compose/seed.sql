-- A shop's master data, an empty fact table, and a user with just the privileges that enrichd needs.
create schema shop;

create table shop.vendors (
    id   integer primary key,
    name text not null
);

create table shop.products (
    id        integer primary key,
    name      text not null,
    price     numeric(10, 2) not null,
    vendor_id integer not null references shop.vendors
);

insert into shop.vendors select i, 'Vendor ' || i from generate_series(1, 50) i;
insert into shop.products select i, 'Product ' || i, 0.99 + i % 40, 1 + i % 50 from generate_series(1, 10000) i;

create schema dw;

create table dw.sales_fact (
    sale_id      bigint primary key,
    sold_at      timestamptz not null,
    city         text,
    product_id   integer not null,
    product_name text not null,
    vendor       text not null,
    quantity     integer not null,
    total        numeric(12, 2)
);

create role etl login password 'etl';
grant usage on schema shop, dw to etl;
grant select on all tables in schema shop to etl;
grant select, insert on dw.sales_fact to etl;
create schema enrichd authorization etl;
