-- Master data, which enrichd only reads. Each lookup key needs an index.
create schema shop;

create table shop.vendors (
    vendor_id integer primary key,
    name      text not null
);

create table shop.products (
    product_id integer primary key,
    s_key      bigint not null, -- the warehouse's surrogate key
    price      numeric(10, 2) not null,
    vendor_id  integer references shop.vendors,
    is_active  boolean not null default true
);

insert into shop.vendors values (1, 'Hansen Tea'), (2, 'Mill & Co');
insert into shop.products values (1, 1001, 4.10, 1), (2, 1002, 19.99, 2), (3, 1003, 0.35, null);

-- The output. enrichd keeps its own tables in the schema enrichd, which it makes.
create schema dw;

create table dw.sales_fact (
    sale_id     bigint primary key,
    sold_at     timestamptz not null,
    city        text,
    product_key bigint not null,
    vendor      text not null,
    qty         integer not null,
    total       numeric(12, 2) not null
);
