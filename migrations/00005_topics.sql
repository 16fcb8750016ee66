-- +goose Up

-- The topics that a topic_pattern has found. A topic that is deleted and created anew gets another row. The row whose
-- topic is '' only says that the pipeline has run.
create table enrichd.topics (
    pipeline text not null,
    number   integer not null check (number < 65536), -- with a partition's index, it makes the number of a task
    topic    text not null,
    topic_id text not null,    -- '' if the broker gives none
    initial  boolean not null, -- it was there at the first run, so `start` applies to it
    primary key (pipeline, number),
    unique (pipeline, topic, topic_id)
);
