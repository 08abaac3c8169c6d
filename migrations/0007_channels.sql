-- Recipient IDs for new channels, leased a block at a time.
CREATE SEQUENCE recipient_ids START 256 INCREMENT 256;

-- OSCORE contexts.
CREATE TABLE channels (
    id             bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    device_id      bigint NOT NULL REFERENCES devices,
    origin         text NOT NULL CHECK (origin IN ('edhoc', 'psk', 'token')),
    recipient_id   bytea NOT NULL,
    id_context     bytea,
    sealed_context bytea NOT NULL,
    -- The public key whose possession the handshake proved.
    proven_key     bytea,
    -- No sender sequence number from here on has been leased (invariant 2).
    next_sequence  bigint NOT NULL,
    -- Only the replay window of the server that started the current term counts.
    term           bigint NOT NULL DEFAULT 0,
    created_at     timestamptz NOT NULL DEFAULT now(),
    -- When the token or the certificate behind it ends, or its keys are too old.
    expires_at     timestamptz,
    -- What the sealed context knows of the device's KUDOS.
    kudos          text NOT NULL DEFAULT 'none' CHECK (kudos IN ('none', 'full', 'stateless', 'any')),
    -- When KUDOS last completed.
    renewed_at     timestamptz,
    -- What an operator has asked for, until a server starts it.
    wants_keys     boolean NOT NULL DEFAULT false,
    wants_ids      boolean NOT NULL DEFAULT false
);
CREATE INDEX channels_recipient ON channels (recipient_id);
CREATE INDEX channels_device ON channels (device_id);
CREATE INDEX channels_expiry ON channels (expires_at) WHERE expires_at IS NOT NULL;

-- A channel's Recipient IDs besides the working one: a new one on offer, and the pre-shared one.
CREATE TABLE channel_aliases (
    channel_id   bigint NOT NULL REFERENCES channels ON DELETE CASCADE,
    recipient_id bytea NOT NULL,
    PRIMARY KEY (channel_id, recipient_id)
);
CREATE INDEX channel_aliases_recipient ON channel_aliases (recipient_id);

-- How far the manager had counted under the pre-shared secrets of deleted devices (invariant 2).
CREATE TABLE spent_sequences (
    digest        bytea PRIMARY KEY,
    next_sequence bigint NOT NULL
);
