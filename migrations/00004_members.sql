-- +goose Up

-- What each instance has last said of itself. Nothing depends on it for being right: it serves the status and adaptation.
create table enrichd.members (
    pipeline    text not null,
    member      text not null,
    report      jsonb not null,
    reported_at timestamptz not null,
    primary key (pipeline, member)
) with (fillfactor = 30);
