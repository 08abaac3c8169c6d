-- Groups are never deleted, only marked: the rows are the history, and they keep Gids taken for
-- ever (invariant 3).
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
CREATE INDEX groups_former ON groups (name) WHERE deleted_at IS NOT NULL;

-- Apart from groups, whose rows are read for every request and rewritten for every join.
CREATE TABLE group_descriptions (
    group_id bigint PRIMARY KEY REFERENCES groups,
    title    text,
    location text,
    labels   text[] NOT NULL,
    search   text COLLATE "C" NOT NULL
);

CREATE TABLE gid_prefixes (
    prefix bytea PRIMARY KEY
);

CREATE TABLE epochs (
    group_id     bigint NOT NULL REFERENCES groups,
    epoch        bigint NOT NULL,
    gid          bytea NOT NULL CONSTRAINT gid_never_reassigned UNIQUE,
    cause        text NOT NULL,
    actor        text NOT NULL,
    created_at   timestamptz NOT NULL,
    -- If the epoch is announced by multicast: when those who have not confirmed get it by unicast.
    unicast_at   timestamptz,
    -- When the last member had this epoch or a later one.
    completed_at timestamptz,
    -- How many members lacked it when they were last counted.
    behind       integer,
    overdue      boolean NOT NULL DEFAULT false,
    PRIMARY KEY (group_id, epoch)
);
CREATE INDEX epochs_created ON epochs (created_at);
CREATE INDEX epochs_incomplete ON epochs (group_id, epoch) WHERE completed_at IS NULL;
CREATE INDEX epochs_announced ON epochs (group_id, unicast_at) WHERE unicast_at IS NOT NULL;

-- The Signature Encryption Keys of recent epochs. They check signatures and decrypt nothing.
CREATE TABLE signature_keys (
    group_id   bigint NOT NULL,
    epoch      bigint NOT NULL,
    sealed_key bytea NOT NULL,
    ended_at   timestamptz NOT NULL,
    PRIMARY KEY (group_id, epoch)
);
CREATE INDEX signature_keys_ended ON signature_keys (ended_at);

-- When each group is next rekeyed unasked: on its schedule, and at the latest when its key has a
-- quarter of its life, or a day, left.
CREATE VIEW rekey_times AS
    SELECT id AS group_id, least(scheduled, expiring) AS time,
           (scheduled <= expiring) IS TRUE AS is_scheduled
    FROM (SELECT id, keyed_at + rekey_interval * interval '1 second' AS scheduled,
                 expires_at - least((expires_at - keyed_at) / 4, interval '24 hours') AS expiring
          FROM groups WHERE deleted_at IS NULL) times;
