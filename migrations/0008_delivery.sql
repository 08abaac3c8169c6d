-- A member's control_uri is served like an observation, and is a row with the resource 'control'.
CREATE TABLE observations (
    id              bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    member_id       bigint NOT NULL REFERENCES members,
    resource        text NOT NULL,
    group_id        bigint NOT NULL,
    channel_id      bigint REFERENCES channels ON DELETE CASCADE,
    -- The server that sends the notifications. If it is dead or unknown, another takes over.
    server          integer,
    peer            text NOT NULL,
    local           text NOT NULL,
    token           bytea NOT NULL,
    -- The registration's OSCORE identity, which every notification is bound to.
    request         bytea NOT NULL,
    -- The registration's Block2 option.
    block           integer,
    -- The observer wants to hear only of its removal (No-Response 2).
    quiet           boolean NOT NULL,
    -- What the observer has: an epoch, or the group's revision for the resource 'active'.
    version         bigint NOT NULL,
    failures        integer NOT NULL DEFAULT 0,
    retry_at        timestamptz,
    -- A control_uri outlives its channel: control_channel is only the one to try first.
    control_uri     text,
    control_channel bigint,
    UNIQUE (member_id, resource),
    CHECK ((resource = 'control') = (control_uri IS NOT NULL)),
    CHECK ((resource = 'control') = (channel_id IS NULL))
) WITH (fillfactor = 70);
CREATE INDEX observations_group ON observations (group_id);
CREATE INDEX observations_channel ON observations (channel_id);

-- The most messages a second that a group's members are sent. Without a row there is no limit.
CREATE TABLE paces (
    group_id   bigint PRIMARY KEY REFERENCES groups,
    per_second integer NOT NULL CHECK (per_second > 0)
);

-- The key hierarchy of the group's current epoch. The stamp changes with every write.
CREATE TABLE key_trees (
    group_id    bigint PRIMARY KEY REFERENCES groups,
    stamp       bigint NOT NULL,
    sealed_tree bytea NOT NULL
);
ALTER TABLE key_trees ALTER sealed_tree SET STORAGE EXTERNAL;

-- Who is in the sealed trees.
CREATE TABLE tree_members (
    member_id bigint PRIMARY KEY REFERENCES members
);

-- Finished datagrams that wait to be multicast.
CREATE TABLE announcements (
    id        bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    group_id  bigint NOT NULL REFERENCES groups,
    uri       text NOT NULL,
    datagrams bytea[] NOT NULL
);
CREATE INDEX announcements_group ON announcements (group_id);

-- The manager's Partial IVs within groups. A rollback gives none back (invariant 2).
CREATE SEQUENCE announcement_numbers MAXVALUE 1099511627775;

-- Delivery follows from state, not from a queue, so a crash loses none of it. OFFSET 0 keeps each
-- step a look-up by key, made only for the rows that the steps before it have left.
CREATE VIEW due_observations AS
    SELECT o.*, m.device_id, m.sender_id, m.ended, m.in_tree, c.id AS via, c.term
    FROM observations o
         JOIN groups g ON g.id = o.group_id
         CROSS JOIN LATERAL (
             SELECT device_id, sender_id, first_epoch, left_at IS NOT NULL AS ended,
                    (SELECT true FROM tree_members WHERE member_id = o.member_id) IS TRUE AS in_tree
             FROM members WHERE id = o.member_id AND group_id = g.id OFFSET 0) m
         CROSS JOIN LATERAL (
             SELECT greatest(m.first_epoch, (SELECT greatest(acknowledged_epoch, exchanged_epoch)
                                             FROM receipts WHERE member_id = o.member_id)) AS epoch) held
         -- A channel that has expired carries the news of a removal, and never a key.
         CROSS JOIN LATERAL (
             SELECT id, term FROM channels
             WHERE id = coalesce(o.channel_id, (
                       SELECT id FROM channels WHERE device_id = m.device_id
                       ORDER BY (expires_at <= statement_timestamp()) IS TRUE,
                                id IS DISTINCT FROM o.control_channel, id DESC LIMIT 1))
               AND (m.ended OR expires_at IS NULL OR expires_at > statement_timestamp()) OFFSET 0) c
    WHERE (o.retry_at IS NULL OR o.retry_at <= statement_timestamp())
      -- A removal brings a new epoch, so one who has the current epoch is owed nothing.
      AND (o.version <> g.epoch OR o.resource = 'active' OR g.deleted_at IS NOT NULL)
      AND CASE
          -- A late DELETE would end the device's next stay.
          WHEN m.ended THEN o.resource <> 'control' OR (
              SELECT true FROM members
              WHERE group_id = g.id AND device_id = m.device_id AND left_at IS NULL) IS NULL
          WHEN o.quiet THEN false
          WHEN o.resource = 'active' THEN o.version <> g.revision
          WHEN o.resource <> 'control' AND NOT m.in_tree THEN true
          WHEN held.epoch >= g.epoch THEN false
          -- An observation that works comes before the control_uri.
          WHEN o.resource = 'control' AND (
              SELECT true FROM observations WHERE member_id = o.member_id AND NOT quiet
                 AND resource IN ('group', 'node') AND failures = 0 LIMIT 1) THEN false
          WHEN NOT m.in_tree THEN true
          -- The wait counts from the first epoch that it lacks, so new epochs do not prolong it.
          ELSE EXISTS (SELECT FROM epochs
                       WHERE group_id = g.id AND epoch IN (held.epoch + 1, g.epoch)
                         AND (unicast_at IS NULL OR unicast_at <= statement_timestamp()))
          END;

-- How each member gets its keys.
CREATE VIEW services AS
    SELECT m.id AS member_id,
           CASE WHEN EXISTS (SELECT FROM tree_members WHERE member_id = m.id) THEN 'multicast'
                ELSE coalesce(
                    (SELECT CASE resource WHEN 'control' THEN 'control_uri' ELSE 'observe' END
                     FROM observations WHERE member_id = m.id AND resource <> 'active' AND NOT quiet
                     ORDER BY failures > 0, resource = 'control' LIMIT 1), 'none') END AS way
    FROM members m;
