CREATE TABLE authorization_servers (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name       text COLLATE "C" NOT NULL UNIQUE,
    issuer     text NOT NULL,
    audience   text NOT NULL,
    sealed_key bytea NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);

-- Access tokens whose holders proved possession. One that was replaced stays at least until it
-- expires, so that it cannot come back.
CREATE TABLE access_tokens (
    -- Of the claims, since the envelope can be changed without the key.
    digest      bytea PRIMARY KEY,
    device_id   bigint NOT NULL REFERENCES devices,
    server_id   bigint NOT NULL REFERENCES authorization_servers ON DELETE CASCADE,
    -- Names the OSCORE input material to which the token is bound.
    material_id bytea NOT NULL,
    -- The claim iat, but no later than the token's acceptance.
    issued_at   timestamptz,
    expires_at  timestamptz,
    in_force    boolean NOT NULL
);
CREATE INDEX access_tokens_device ON access_tokens (device_id);
CREATE UNIQUE INDEX access_tokens_in_force ON access_tokens (device_id) WHERE in_force;
CREATE INDEX access_tokens_expiry ON access_tokens (expires_at) WHERE in_force;

-- Tokens issued up to this time give a device nothing in this group, or with '' in any group.
-- By name, as tokens are.
CREATE TABLE token_cutoffs (
    device_name text COLLATE "C" NOT NULL,
    group_name  text COLLATE "C" NOT NULL,
    time        timestamptz NOT NULL,
    PRIMARY KEY (device_name, group_name)
);

CREATE TABLE certificate_authorities (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name        text COLLATE "C" NOT NULL UNIQUE,
    certificate bytea NOT NULL,
    created_at  timestamptz NOT NULL DEFAULT now()
);
CREATE UNIQUE INDEX certificate_authorities_certificate ON certificate_authorities (sha256(certificate));

-- Its one row is also the lock on the length of the pending list.
CREATE TABLE enrolment_window (
    singleton boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    closes_at timestamptz
);
INSERT INTO enrolment_window DEFAULT VALUES;

-- Unknown devices that proved possession of their key.
CREATE TABLE pending_devices (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    public_key   bytea NOT NULL UNIQUE,
    credential   bytea NOT NULL,
    -- Null for one that came through the enrolment window.
    authority_id bigint REFERENCES certificate_authorities ON DELETE CASCADE,
    address      text NOT NULL,
    first_seen   timestamptz NOT NULL DEFAULT now(),
    last_seen    timestamptz NOT NULL DEFAULT now(),
    rejected     boolean NOT NULL DEFAULT false
);

-- Those that await a decision. A revoked key awaits none.
CREATE VIEW waiting_devices AS
    SELECT * FROM pending_devices p
    WHERE NOT rejected
      AND NOT EXISTS (SELECT FROM devices d WHERE d.public_key = p.public_key
                                              AND (d.deleted_at IS NULL OR d.revoked_at IS NOT NULL));
