-- Devices are never deleted, only marked. A revoked device is deleted too, so whatever shuts out a
-- deleted device shuts it out.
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
    deleted_at timestamptz,
    title      text,
    labels     text[] NOT NULL DEFAULT '{}',
    -- The name and the free text in lower case. The server folds them, because what lower() does
    -- outside ASCII depends on the database's locale.
    search     text COLLATE "C" NOT NULL DEFAULT '',
    -- While this is set, its key stays taken.
    revoked_at timestamptz,
    -- While this holds, it is listed and keeps its name.
    retained   boolean NOT NULL DEFAULT false,
    CHECK (revoked_at IS NULL OR deleted_at IS NOT NULL),
    CHECK (revoked_at IS NOT NULL OR NOT retained)
);
CREATE UNIQUE INDEX devices_name ON devices (name) WHERE deleted_at IS NULL OR retained;
CREATE UNIQUE INDEX devices_public_key ON devices (public_key)
    WHERE deleted_at IS NULL OR revoked_at IS NOT NULL;
CREATE INDEX devices_revoked ON devices (name) WHERE revoked_at IS NOT NULL;
CREATE INDEX devices_kid ON devices (kid) WHERE deleted_at IS NULL AND kid IS NOT NULL;
CREATE INDEX devices_thumbprint ON devices (substring(thumbprint FOR 8)) WHERE deleted_at IS NULL;
CREATE INDEX devices_former ON devices (name) WHERE deleted_at IS NOT NULL;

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
    -- Set by a join, which spares the findings a search for the membership.
    used       boolean NOT NULL DEFAULT false,
    PRIMARY KEY (group_id, device_id, source)
) WITH (fillfactor = 80);
CREATE INDEX grants_device ON grants (device_id);

-- What a device may do in a group at this moment (invariant 6).
CREATE VIEW current_grants AS
    SELECT group_id, device_id, bit_or(roles) AS roles
    FROM grants
    WHERE expires_at IS NULL OR expires_at > statement_timestamp()
    GROUP BY group_id, device_id;
