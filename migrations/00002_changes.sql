-- +goose Up

-- While a pipeline that upserts has dead letters: the last change of each kind that each partition has made to a key.
-- A replayed dead letter is held against these, so that it undoes none of them.
create table enrichd.changes (
    pipeline        text not null,
    key             uuid not null,   -- a hash of the values of upsert_key
    kafka_partition integer not null,
    kind            "char" not null, -- w wrote the whole row, p a part of it, d deleted it, and o was outdated
    kafka_offset    bigint not null,
    joined_offsets  bigint not null, -- of a stream join's result: the sum of the later streams' offsets
    kafka_millis    bigint not null, -- the message's timestamp, by which changes of different partitions are ordered
    key_form        bigint not null, -- says which columns were hashed for key, and how
    primary key (pipeline, key, kafka_partition, kind)
) with (fillfactor = 80);

-- False where changes that came after the letter may be missing from enrichd.changes, as for all letters so far.
alter table enrichd.dead_letters add changes_known boolean not null default false;
alter table enrichd.dead_letters alter changes_known set default true;
create index on enrichd.dead_letters (pipeline) where not changes_known;
