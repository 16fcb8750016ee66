create table fact (p0 int, o0 bigint, p1 int, o1 bigint, p2 int, o2 bigint, note0 text, note1 text);
