-- A member's control_uri is served like an observation, and is a row of that table with the
-- resource 'control'. It outlives its channel: control_channel is only the one to try first.
ALTER TABLE observations
    ALTER channel_id DROP NOT NULL,
    ADD control_uri text,
    ADD control_channel bigint,
    ADD CHECK ((resource = 'control') = (control_uri IS NOT NULL)),
    ADD CHECK ((resource = 'control') = (channel_id IS NULL));

ALTER TABLE epochs
    -- If the epoch is announced by multicast: when those who have not confirmed get it by unicast.
    ADD unicast_at timestamptz,
    -- When the last member had this epoch or a later one.
    ADD completed_at timestamptz,
    -- How many members lacked it when they were last counted.
    ADD behind integer,
    ADD overdue boolean NOT NULL DEFAULT false;
CREATE INDEX epochs_incomplete ON epochs (group_id, epoch) WHERE completed_at IS NULL;
CREATE INDEX epochs_announced ON epochs (group_id, unicast_at) WHERE unicast_at IS NOT NULL;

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

DROP VIEW due_observations;

-- Delivery follows from state, not from a queue, so a crash loses none of it.
CREATE VIEW due_observations AS
    SELECT o.*, m.device_id, m.sender_id, m.left_at IS NOT NULL AS ended, c.id AS via, c.term,
           t.member_id IS NOT NULL AS in_tree
    FROM observations o
         JOIN groups g ON g.id = o.group_id
         JOIN members m ON m.id = o.member_id
         LEFT JOIN tree_members t ON t.member_id = m.id
         LEFT JOIN receipts r ON r.member_id = m.id
         CROSS JOIN LATERAL (
             SELECT greatest(m.first_epoch, r.acknowledged_epoch, r.exchanged_epoch) AS epoch) held
         JOIN channels c ON c.id = coalesce(
             o.channel_id,
             (SELECT id FROM channels WHERE id = o.control_channel),
             (SELECT max(id) FROM channels WHERE device_id = m.device_id))
    WHERE (o.retry_at IS NULL OR o.retry_at <= statement_timestamp())
      AND CASE
          -- A late DELETE would end the device's next stay.
          WHEN m.left_at IS NOT NULL THEN o.resource <> 'control' OR NOT EXISTS (
              SELECT FROM members
              WHERE group_id = m.group_id AND device_id = m.device_id AND left_at IS NULL)
          WHEN o.quiet THEN false
          WHEN o.resource = 'active' THEN o.version <> g.revision
          WHEN o.version = g.epoch THEN false
          WHEN o.resource <> 'control' AND t.member_id IS NULL THEN true
          WHEN held.epoch >= g.epoch THEN false
          -- An observation that works comes before the control_uri.
          WHEN o.resource = 'control' AND EXISTS (
              SELECT FROM observations WHERE member_id = m.id AND resource IN ('group', 'node')
                                         AND NOT quiet AND failures = 0) THEN false
          WHEN t.member_id IS NULL THEN true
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

-- When each group is next rekeyed unasked: on its schedule, and at the latest when its key has a
-- quarter of its life, or a day, left.
CREATE VIEW rekey_times AS
    SELECT id AS group_id, least(scheduled, expiring) AS time,
           (scheduled <= expiring) IS TRUE AS is_scheduled
    FROM (SELECT id, keyed_at + rekey_interval * interval '1 second' AS scheduled,
                 expires_at - least((expires_at - keyed_at) / 4, interval '24 hours') AS expiring
          FROM groups WHERE deleted_at IS NULL) times;
