-- +goose Up

-- How far each partition has been loaded, and by whom.
create table enrichd.checkpoints (
    pipeline        text not null,
    topic           text not null,
    kafka_partition integer not null,
    topic_id        text not null,             -- '' if the broker gives none
    next_offset     bigint not null,           -- where reading goes on
    epoch           bigint not null default 0, -- raised by each instance that takes the partition over
    commits         bigint not null default 0, -- tells whether a commit whose reply was lost took effect
    updated_at      timestamptz not null default now(),
    primary key (pipeline, topic, kafka_partition)
) with (fillfactor = 30);

-- Moves checkpoints on, or fails the transaction unless each is as its owner last saw it.
-- +goose StatementBegin
create function enrichd.advance(of_pipeline text, moves jsonb) returns void language plpgsql as $$
declare
    moved integer;
begin
    update enrichd.checkpoints c
    set next_offset = m.next, commits = c.commits + 1, updated_at = now()
    from jsonb_to_recordset(moves) m(topic text, partition integer, epoch bigint, commits bigint, previous bigint, next bigint)
    where c.pipeline = of_pipeline and c.topic = m.topic and c.kafka_partition = m.partition
        and c.epoch = m.epoch and c.commits = m.commits and c.next_offset = m.previous;
    get diagnostics moved = row_count;
    if moved <> jsonb_array_length(moves) then
        raise exception 'a checkpoint of % has a new owner or has moved', of_pipeline using errcode = 'EN001';
    end if;
end
$$;
-- +goose StatementEnd

-- Records that could not be processed.
create table enrichd.dead_letters (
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
    joined          jsonb, -- for a result of a stream join, whose own columns are its base record's: the other streams' messages
    reason          text not null,
    detail          text not null,
    created_at      timestamptz not null default now()
);

create index on enrichd.dead_letters (pipeline, reason, id);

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

-- Where a task of a stream join replays from, and its settled point. It is written under the fence of the task's checkpoints.
create table enrichd.joins (
    pipeline text not null,
    task     integer not null,
    state    jsonb not null,
    primary key (pipeline, task)
) with (fillfactor = 30);

-- The results that have been committed since the settled point.
create table enrichd.ledgers (
    pipeline text not null,
    task     integer not null,
    id       bigint generated always as identity,
    results  integer not null,
    entry    bytea not null,
    primary key (pipeline, task, id),
    foreign key (pipeline, task) references enrichd.joins on delete cascade
);

alter table enrichd.ledgers alter entry set storage external; -- varints do not compress

-- What each instance has last said of itself. Nothing depends on it for being right: it serves the status and adaptation.
create table enrichd.members (
    pipeline    text not null,
    member      text not null,
    report      jsonb not null,
    reported_at timestamptz not null,
    primary key (pipeline, member)
) with (fillfactor = 30);
