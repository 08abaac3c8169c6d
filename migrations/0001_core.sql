-- Columns named sealed_* are encrypted under master.key (invariant 7).
-- Groups, devices and members are never deleted, only marked: the rows are the history, and they
-- keep Gids and Sender IDs taken for ever (invariant 3).

CREATE TABLE installation (
    singleton    boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    sealed_check bytea NOT NULL,
    created_at   timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE manager_keys (
    purpose    text PRIMARY KEY,
    credential bytea NOT NULL,
    sealed_key bytea NOT NULL
);

CREATE TABLE api_tokens (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name       text NOT NULL,
    hash       bytea NOT NULL UNIQUE,
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE groups (
    id                 bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name               text COLLATE "C" NOT NULL,
    active             boolean NOT NULL,
    -- Algorithms, by their COSE values.
    hkdf               integer NOT NULL,
    credential_format  integer NOT NULL,
    group_encryption   integer,
    signature          integer,
    pairwise_aead      integer,
    pairwise_curve     integer,
    -- Policy. Durations are in seconds.
    rekey_on_join      boolean NOT NULL,
    key_lifetime       integer NOT NULL,
    rekey_interval     integer,
    check_interval     integer NOT NULL,
    expiration_delta   integer NOT NULL,
    stale_sets         integer NOT NULL,
    -- The current epoch. Only its Master Secret is kept.
    epoch              bigint NOT NULL,
    gid                bytea NOT NULL,
    sealed_secret      bytea,
    keyed_at           timestamptz NOT NULL,
    expires_at         timestamptz NOT NULL,
    sender_ids_issued  bigint NOT NULL DEFAULT 0,
    member_count       integer NOT NULL DEFAULT 0,
    -- Counts operators' edits, not rekeys.
    revision           bigint NOT NULL DEFAULT 1,
    created_at         timestamptz NOT NULL DEFAULT now(),
    deleted_at         timestamptz,
    control_group_uri  text,
    CHECK ((group_encryption IS NULL) = (signature IS NULL)),
    CHECK ((pairwise_aead IS NULL) = (pairwise_curve IS NULL)),
    CHECK (signature IS NOT NULL OR pairwise_aead IS NOT NULL)
) WITH (fillfactor = 70);
CREATE UNIQUE INDEX groups_name ON groups (name) WHERE deleted_at IS NULL;

CREATE TABLE gid_prefixes (
    prefix bytea PRIMARY KEY
);

CREATE TABLE epochs (
    group_id   bigint NOT NULL REFERENCES groups,
    epoch      bigint NOT NULL,
    gid        bytea NOT NULL CONSTRAINT gid_never_reassigned UNIQUE,
    cause      text NOT NULL,
    actor      text NOT NULL,
    created_at timestamptz NOT NULL,
    PRIMARY KEY (group_id, epoch)
);

CREATE TABLE devices (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name       text COLLATE "C" NOT NULL,
    location   text,
    -- The EDHOC credential, and the three ways to find it. For a device with a pre-shared secret,
    -- public_key is a digest of that.
    credential bytea,
    kid        bytea,
    thumbprint bytea,
    public_key bytea,
    revision   bigint NOT NULL DEFAULT 1,
    created_at timestamptz NOT NULL DEFAULT now(),
    deleted_at timestamptz
);
CREATE UNIQUE INDEX devices_name ON devices (name) WHERE deleted_at IS NULL;
CREATE UNIQUE INDEX devices_public_key ON devices (public_key) WHERE deleted_at IS NULL;
CREATE INDEX devices_kid ON devices (kid) WHERE deleted_at IS NULL AND kid IS NOT NULL;
CREATE INDEX devices_thumbprint ON devices (substring(thumbprint FOR 8)) WHERE deleted_at IS NULL;

-- How far the manager had counted under the pre-shared secrets of deleted devices (invariant 2).
CREATE TABLE spent_sequences (
    digest        bytea PRIMARY KEY,
    next_sequence bigint NOT NULL
);

-- N_S, and digests of the proofs that were already made with it.
CREATE TABLE challenges (
    device_id bigint PRIMARY KEY REFERENCES devices,
    challenge bytea NOT NULL,
    spent     bytea[] NOT NULL DEFAULT '{}'
);

-- Roles are the bits of an AIF permission set.
CREATE TABLE grants (
    group_id   bigint NOT NULL REFERENCES groups,
    device_id  bigint NOT NULL REFERENCES devices,
    source     text NOT NULL CHECK (source IN ('operator', 'token')),
    roles      smallint NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    expires_at timestamptz,
    PRIMARY KEY (group_id, device_id, source)
);
CREATE INDEX grants_device ON grants (device_id);

-- What a device may do in a group at this moment (invariant 6).
CREATE VIEW current_grants AS
    SELECT group_id, device_id, bit_or(roles) AS roles
    FROM grants
    WHERE expires_at IS NULL OR expires_at > statement_timestamp()
    GROUP BY group_id, device_id;

-- One row for each stay of a device in a group. A re-join continues the stay.
CREATE TABLE members (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    group_id    bigint NOT NULL REFERENCES groups,
    device_id   bigint NOT NULL REFERENCES devices,
    roles       smallint NOT NULL,
    sender_id   bytea,
    credential  bytea,
    public_key  bytea,
    -- From the latest Join Request: later proofs of possession cover them.
    scope       bytea NOT NULL,
    cnonce      bytea NOT NULL,
    first_epoch bigint NOT NULL,
    joined_at   timestamptz NOT NULL,
    last_epoch  bigint,
    left_at     timestamptz,
    left_cause  text
);
CREATE UNIQUE INDEX members_current ON members (group_id, device_id) WHERE left_at IS NULL;
CREATE UNIQUE INDEX members_public_key ON members (group_id, public_key) WHERE left_at IS NULL;
CREATE INDEX members_device ON members (device_id);
CREATE INDEX members_former ON members (group_id, left_at) WHERE left_at IS NOT NULL;

CREATE TABLE sender_ids (
    group_id    bigint NOT NULL,
    sender_id   bytea NOT NULL,
    member_id   bigint NOT NULL REFERENCES members,
    credential  bytea NOT NULL,
    first_epoch bigint NOT NULL,
    -- The epoch during which it became stale.
    stale_epoch bigint,
    CONSTRAINT sender_id_never_reassigned PRIMARY KEY (group_id, sender_id)
);
CREATE INDEX sender_ids_first ON sender_ids (group_id, first_epoch);
CREATE INDEX sender_ids_stale ON sender_ids (group_id, stale_epoch) WHERE stale_epoch IS NOT NULL;

-- What a member received after its first epoch. An ACK can be forged; a protected exchange cannot.
CREATE TABLE receipts (
    member_id          bigint PRIMARY KEY REFERENCES members,
    acknowledged_epoch bigint,
    acknowledged_at    timestamptz,
    exchanged_epoch    bigint,
    exchanged_at       timestamptz
) WITH (fillfactor = 70);

-- The newest epoch that each member is known to have received.
CREATE VIEW deliveries AS
    SELECT id AS member_id,
           greatest(acknowledged_epoch, protected_epoch) AS epoch,
           CASE WHEN acknowledged_epoch > protected_epoch THEN acknowledged_at ELSE protected_at END AS time,
           protected_epoch
    FROM (SELECT m.id, r.acknowledged_epoch, r.acknowledged_at,
                 coalesce(r.exchanged_epoch, m.first_epoch) AS protected_epoch,
                 coalesce(r.exchanged_at, m.joined_at) AS protected_at
          FROM members m LEFT JOIN receipts r ON r.member_id = m.id) known;

-- Running server processes.
CREATE TABLE servers (
    id      integer PRIMARY KEY,
    seen_at timestamptz NOT NULL
);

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
    created_at     timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX channels_recipient ON channels (recipient_id);
CREATE INDEX channels_device ON channels (device_id);

CREATE TABLE observations (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    member_id  bigint NOT NULL REFERENCES members,
    resource   text NOT NULL,
    group_id   bigint NOT NULL,
    channel_id bigint NOT NULL REFERENCES channels ON DELETE CASCADE,
    -- The server that sends the notifications. If it is dead or unknown, another takes over.
    server     integer,
    peer       text NOT NULL,
    local      text NOT NULL,
    token      bytea NOT NULL,
    -- The registration's OSCORE identity, which every notification is bound to.
    request    bytea NOT NULL,
    -- The registration's Block2 option.
    block      integer,
    -- The observer wants to hear only of its removal (No-Response 2).
    quiet      boolean NOT NULL,
    -- What the observer has: an epoch, or the group's revision for the resource "active".
    version    bigint NOT NULL,
    failures   integer NOT NULL DEFAULT 0,
    retry_at   timestamptz,
    UNIQUE (member_id, resource)
) WITH (fillfactor = 70);
CREATE INDEX observations_group ON observations (group_id);
CREATE INDEX observations_channel ON observations (channel_id);

-- Delivery follows from state, not from a queue, so a crash loses none of it.
CREATE VIEW due_observations AS
    SELECT o.*, m.device_id, m.sender_id, m.left_at IS NOT NULL AS ended, c.term
    FROM observations o
         JOIN groups g ON g.id = o.group_id
         JOIN members m ON m.id = o.member_id
         JOIN channels c ON c.id = o.channel_id
    WHERE (m.left_at IS NOT NULL
           OR NOT o.quiet AND o.version <> CASE o.resource WHEN 'active' THEN g.revision ELSE g.epoch END)
      AND (o.retry_at IS NULL OR o.retry_at <= statement_timestamp());

CREATE TABLE audit (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    time        timestamptz NOT NULL DEFAULT clock_timestamp(),
    actor       text NOT NULL,
    source      text,
    action      text NOT NULL,
    group_name  text,
    device_name text,
    detail      jsonb NOT NULL
);
CREATE INDEX audit_group ON audit (group_name, id) WHERE group_name IS NOT NULL;
CREATE INDEX audit_device ON audit (device_name, id) WHERE device_name IS NOT NULL;
