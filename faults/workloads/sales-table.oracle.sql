insert into dead select distinct 0, p, o, 'rejected' from joined where total < 0;

create temp table expected (like fact);
insert into expected select p, o, variant, total from joined where total >= 0;
