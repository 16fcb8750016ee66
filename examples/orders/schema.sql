-- Master data, which enrichd only reads. The lookup's key needs an index.
create schema shop;

create table shop.customers (
    customer_id integer primary key,
    s_key       bigint not null, -- the warehouse's surrogate key
    country     text not null
);

insert into shop.customers values (10, 5010, 'DE'), (20, 5020, 'NZ');

-- The output: a row for each payment of an order, with each of the order's parcels.
create schema dw;

create table dw.order_fact (
    order_id     bigint not null,
    ordered_at   timestamptz not null,
    customer_key bigint not null,
    country      text not null,
    paid_at      timestamptz not null,
    amount       numeric(12, 2) not null,
    carrier      text not null,
    shipped_at   timestamptz
);
