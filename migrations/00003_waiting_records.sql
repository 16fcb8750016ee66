-- +goose Up

-- For a result of a stream join, whose own columns are those of the base record: the other streams' messages.
alter table enrichd.dead_letters add joined jsonb;

-- Records that wait for a master row, and dead letters that are to be run again.
create table enrichd.waiting (
    id              bigint generated always as identity primary key,
    pipeline        text not null,
    stream          text not null,
    topic           text not null,
    kafka_partition integer not null,
    kafka_offset    bigint not null,
    kafka_timestamp timestamptz,
    key             bytea,
    value           bytea,
    headers         jsonb not null,
    joined          jsonb,
    lookup          text not null,        -- its name and a hash of its key and wait; '' for none
    lookup_key      bytea not null,
    rows_seen       bigint not null,      -- a hash of the rows that the key had, of which as_of took none; 0 for no rows
    since           timestamptz,          -- when it began to wait
    due             timestamptz not null  -- when it is run again in any case
);

create index on enrichd.waiting (pipeline, lookup, lookup_key, rows_seen) include (kafka_partition);
create index on enrichd.waiting (pipeline, due, id);
