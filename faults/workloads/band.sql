create table fact (p0 int, o0 bigint, p1 int, o1 bigint, gap numeric(12, 2), note0 text, note1 text);
