insert into expected
select orders.p, orders.o, payments.p, payments.o, parcels.p, parcels.o, orders.note, payments.note
from stream0 orders
join stream1 payments on payments.key = orders.key and payments.at between orders.at - 30000 and orders.at + 30000
left join stream2 parcels on parcels.key = orders.key and parcels.at between orders.at and orders.at + 20000;

insert into silent
select stream, p, o from records where reason is null
except select 0, p0, o0 from expected except select 1, p1, o1 from expected except select 2, p2, o2 from expected;
