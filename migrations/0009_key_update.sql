ALTER TABLE channels
    -- What the sealed context knows of the device's KUDOS.
    ADD kudos text NOT NULL DEFAULT 'none' CHECK (kudos IN ('none', 'full', 'stateless', 'any')),
    -- When KUDOS last completed.
    ADD renewed_at timestamptz,
    -- What an operator has asked for, until a server starts it.
    ADD wants_keys boolean NOT NULL DEFAULT false,
    ADD wants_ids boolean NOT NULL DEFAULT false;

-- A channel's Recipient IDs besides the working one: a new one on offer, and the pre-shared one.
CREATE TABLE channel_aliases (
    channel_id   bigint NOT NULL REFERENCES channels ON DELETE CASCADE,
    recipient_id bytea NOT NULL,
    PRIMARY KEY (channel_id, recipient_id)
);
CREATE INDEX channel_aliases_recipient ON channel_aliases (recipient_id);
