-- The Signature Encryption Keys of recent epochs. They check signatures and decrypt nothing.
CREATE TABLE signature_keys (
    group_id   bigint NOT NULL,
    epoch      bigint NOT NULL,
    sealed_key bytea NOT NULL,
    ended_at   timestamptz NOT NULL,
    PRIMARY KEY (group_id, epoch)
);
CREATE INDEX signature_keys_ended ON signature_keys (ended_at);

-- What a Sender ID had before its member replaced its credential.
CREATE TABLE former_credentials (
    id         bigint GENERATED ALWAYS AS IDENTITY,
    group_id   bigint NOT NULL,
    sender_id  bytea NOT NULL,
    credential bytea NOT NULL,
    -- The epoch during which it was replaced.
    last_epoch bigint NOT NULL,
    PRIMARY KEY (group_id, sender_id, id)
);

-- A re-join changes the member's roles, but not those of its earlier Sender IDs. Null stands for
-- the member's.
ALTER TABLE sender_ids ADD roles smallint;
