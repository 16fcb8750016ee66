create index on records (stream, price);

insert into expected
select trades.p, trades.o, quotes.p, quotes.o, quotes.price - trades.price, trades.note, quotes.note
from stream0 trades
join stream1 quotes on quotes.price between trades.price - 0.02 and trades.price + 0.02
    and quotes.at between trades.at - 20000 and trades.at + 20000;

insert into silent
select stream, p, o from records where reason is null
except select 0, p0, o0 from expected except select 1, p1, o1 from expected;
