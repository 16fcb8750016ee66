-- Every tenth product has two rows.
create table products (id int, variant int, price numeric(12, 2), primary key (id, variant));

create function add_products(below int) returns void language sql as $$
    insert into products
    select id, variant, 1 + id % 997 + variant * 0.25
    from generate_series((select coalesce(max(id) + 1, 0) from products), below - 1) id, generate_series(0, (id % 10 = 0)::int) variant
    on conflict do nothing
$$;
