-- A revoked device is deleted too, so whatever shuts out a deleted device shuts it out. While
-- revoked_at is set its key stays taken, and while it is retained it is listed and keeps its name.
-- `search` holds the name and the free text in lower case. The server folds them, because what
-- lower() does outside ASCII depends on the database's locale.
ALTER TABLE devices
    ADD COLUMN title      text,
    ADD COLUMN labels     text[] NOT NULL DEFAULT '{}',
    ADD COLUMN search     text COLLATE "C" NOT NULL DEFAULT '',
    ADD COLUMN revoked_at timestamptz,
    ADD COLUMN retained   boolean NOT NULL DEFAULT false,
    ADD CHECK (revoked_at IS NULL OR deleted_at IS NOT NULL),
    ADD CHECK (revoked_at IS NOT NULL OR NOT retained);
UPDATE devices SET search = lower(concat_ws(' ', name COLLATE "default", location));

DROP INDEX devices_name, devices_public_key;
CREATE UNIQUE INDEX devices_name ON devices (name) WHERE deleted_at IS NULL OR retained;
CREATE UNIQUE INDEX devices_public_key ON devices (public_key)
    WHERE deleted_at IS NULL OR revoked_at IS NOT NULL;
CREATE INDEX devices_revoked ON devices (name) WHERE revoked_at IS NOT NULL;

-- A revoked key awaits no decision.
CREATE OR REPLACE VIEW waiting_devices AS
    SELECT * FROM pending_devices p
    WHERE NOT rejected
      AND NOT EXISTS (SELECT FROM devices d WHERE d.public_key = p.public_key
                                              AND (d.deleted_at IS NULL OR d.revoked_at IS NOT NULL));

-- Apart from groups, whose rows are read for every request and rewritten for every join.
CREATE TABLE group_descriptions (
    group_id bigint PRIMARY KEY REFERENCES groups,
    title    text,
    location text,
    labels   text[] NOT NULL,
    search   text COLLATE "C" NOT NULL
);
INSERT INTO group_descriptions SELECT id, NULL, NULL, '{}', lower(name COLLATE "default") FROM groups;
