-- +goose Up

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
