-- +goose Up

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
    reason          text not null,
    detail          text not null,
    created_at      timestamptz not null default now()
);

create index on enrichd.dead_letters (pipeline, reason, id);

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
