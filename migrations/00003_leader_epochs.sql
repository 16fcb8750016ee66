-- +goose Up

-- The epoch of a Kafka leader that had the record before leader_epoch_offset. It shows after a restart whether an
-- unclean election has replaced records that were read. It counts only while that offset is next_offset, so whoever
-- moves a checkpoint need not know of it.
alter table enrichd.checkpoints add leader_epoch integer, add leader_epoch_offset bigint;

-- Moves checkpoints on, or fails the transaction unless each is as its owner last saw it.
-- +goose StatementBegin
create or replace function enrichd.advance(of_pipeline text, moves jsonb) returns void language plpgsql as $$
declare
    moved integer;
begin
    update enrichd.checkpoints c
    set next_offset = m.next, commits = c.commits + 1, updated_at = now(),
        leader_epoch = coalesce(m.leader_epoch, c.leader_epoch),
        leader_epoch_offset = case when m.leader_epoch is null then c.leader_epoch_offset else m.next end
    from jsonb_to_recordset(moves)
        m(topic text, partition integer, epoch bigint, commits bigint, previous bigint, next bigint, leader_epoch integer)
    where c.pipeline = of_pipeline and c.topic = m.topic and c.kafka_partition = m.partition
        and c.epoch = m.epoch and c.commits = m.commits and c.next_offset = m.previous;
    get diagnostics moved = row_count;
    if moved <> jsonb_array_length(moves) then
        raise exception 'a checkpoint of % has a new owner or has moved', of_pipeline using errcode = 'EN001';
    end if;
end
$$;
-- +goose StatementEnd

-- Where `start` puts a partition that had no leader when its topic got its first checkpoints, until it has one too.
create table enrichd.deferred_starts (
    pipeline        text not null,
    topic           text not null,
    kafka_partition integer not null,
    topic_id        text not null,
    after_epoch     integer not null,     -- start after all that was written up to this leader epoch; -1 for none
    start_at        timestamptz not null, -- or else at the first record of this time
    primary key (pipeline, topic, kafka_partition)
);
