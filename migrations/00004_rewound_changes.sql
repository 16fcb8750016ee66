-- +goose Up

-- Where a change really was, while a checkpoint that has moved back has it noted at an earlier offset. A move forward
-- may skip the change, so that it is never noted again.
alter table enrichd.changes add rewound_offset bigint, add rewound_joined_offsets bigint, add rewound_millis bigint;
