CREATE TABLE audit (
    id          bigint GENERATED ALWAYS AS IDENTITY,
    time        timestamptz NOT NULL DEFAULT clock_timestamp(),
    actor       text NOT NULL,
    source      text,
    action      text COLLATE "C" NOT NULL,
    group_name  text,
    device_name text,
    -- The type json keeps the very text that the tag covers.
    detail      json NOT NULL,
    -- Shows that a server wrote the record.
    tag         bytea,
    -- These two follow a moment after the commit.
    position    bigint,
    link        bytea
) PARTITION BY RANGE (position);

-- Linking moves a record from the first partition to the second. So its index entries are written
-- once, and not by the change that it records.
CREATE TABLE audit_unlinked PARTITION OF audit (PRIMARY KEY (id), CHECK (position IS NULL)) DEFAULT;
CREATE TABLE audit_linked PARTITION OF audit FOR VALUES FROM (MINVALUE) TO (MAXVALUE);

-- Not unique, or a row planted at a coming position would stop the chain.
CREATE INDEX audit_position ON audit_linked (position, id);
CREATE INDEX audit_time ON audit_linked (time, id);
CREATE INDEX audit_group ON audit_linked (group_name, time, id) WHERE group_name IS NOT NULL;
CREATE INDEX audit_device ON audit_linked (device_name, time, id) WHERE device_name IS NOT NULL;
CREATE INDEX audit_actor ON audit_linked (actor, time, id);
CREATE INDEX audit_action ON audit_linked (action, time, id);
-- What operators changed is a few records among the many that devices cause.
CREATE INDEX audit_changes ON audit_linked (time, id)
    WHERE (actor LIKE 'user:%' OR actor LIKE 'token:%')
      AND action NOT IN ('login.succeeded', 'login.ended', 'access.refused', 'audit.exported');

-- The chain's two ends. The base is the last record that retention removed.
CREATE TABLE audit_chain (
    singleton     boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    base_position bigint NOT NULL DEFAULT 0,
    base_link     bytea NOT NULL DEFAULT '',
    head_position bigint NOT NULL DEFAULT 0,
    head_link     bytea NOT NULL DEFAULT '',
    tag           bytea NOT NULL DEFAULT ''
) WITH (fillfactor = 10);
INSERT INTO audit_chain DEFAULT VALUES;
