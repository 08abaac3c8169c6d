-- The newest epoch that is known to have arrived. exchanged_epoch also counts an answer that was
-- only sent, to a member that cannot be pushed to.
ALTER TABLE receipts ADD confirmed_epoch bigint;
UPDATE receipts SET confirmed_epoch = acknowledged_epoch;

ALTER TABLE observations
    -- The Partial IV of the last notification that was acknowledged. None before it was higher.
    ADD sequence bigint NOT NULL DEFAULT 0,
    -- A notification's Observe value is its Partial IV plus this.
    ADD sequence_offset integer NOT NULL DEFAULT 0,
    -- Until then the observer may take a notification for an old one (RFC 7641, section 3.4).
    ADD ordered_at timestamptz,
    -- When to send its version again, unless that has been confirmed.
    ADD repeat_at timestamptz;

-- These observers have seen Observe values from the clock, in units of 64 microseconds. Theirs go on
-- from there.
UPDATE observations o
SET sequence = c.next_sequence, ordered_at = now() + interval '130 seconds',
    sequence_offset = ((extract(epoch FROM now()) * 15625)::bigint - c.next_sequence) & 16777215
FROM channels c WHERE c.id = o.channel_id;

-- The newest epoch that each present member has received. `behind` is defined here and nowhere else.
CREATE OR REPLACE VIEW deliveries AS
    SELECT member_id, group_id, first_epoch, epoch,
           CASE WHEN acknowledged_epoch > protected_epoch THEN acknowledged_at ELSE protected_at END AS time,
           protected_epoch, device_id, group_epoch, epoch < group_epoch AS behind, confirmed_epoch,
           (confirmed_epoch >= epoch) IS TRUE AS confirmed,
           -- What need not be pushed. A device that lacks its first key can only join again.
           greatest(first_epoch, confirmed_epoch) AS settled_epoch
    FROM (SELECT m.id AS member_id, m.group_id, m.device_id, m.first_epoch, g.epoch AS group_epoch,
                 r.acknowledged_epoch, r.acknowledged_at, r.confirmed_epoch,
                 greatest(m.first_epoch, r.acknowledged_epoch, r.exchanged_epoch) AS epoch,
                 coalesce(r.exchanged_epoch, m.first_epoch) AS protected_epoch,
                 coalesce(r.exchanged_at, m.joined_at) AS protected_at
          FROM members m LEFT JOIN receipts r ON r.member_id = m.id LEFT JOIN groups g ON g.id = m.group_id
          WHERE m.left_at IS NULL) known;

-- The members that are behind. An epoch is complete only once none is, and no member goes back, so
-- the members of most groups need not be read.
CREATE VIEW stragglers AS
    SELECT v.* FROM deliveries v JOIN epochs e ON (e.group_id, e.epoch) = (v.group_id, v.group_epoch)
    WHERE e.completed_at IS NULL AND v.behind;

-- Notifications whose first block was acknowledged, and whose rest was never fetched.
UPDATE observations o SET repeat_at = now() FROM deliveries v
WHERE v.member_id = o.member_id AND o.resource IN ('group', 'node') AND v.epoch < o.version;

-- Former members' control_uris that must not be told of the end of their stay, because the device is
-- a member again, of that group or of a new one with its name. A late DELETE would end the new stay.
CREATE VIEW outdated_controls AS
    SELECT o.id
    FROM observations o JOIN members m ON m.id = o.member_id JOIN groups g ON g.id = m.group_id
    WHERE o.resource = 'control' AND m.left_at IS NOT NULL
      AND EXISTS (SELECT FROM groups namesake JOIN members stay ON stay.group_id = namesake.id
                  WHERE namesake.name = g.name AND namesake.deleted_at IS NULL
                    AND stay.device_id = m.device_id AND stay.left_at IS NULL);

-- Delivery follows from state, not from a queue, so a crash loses none of it. OFFSET 0 keeps each
-- step a look-up by key, made only for the rows that the steps before it have left.
DROP VIEW due_observations;
CREATE VIEW due_observations AS
    SELECT o.*, m.device_id, m.sender_id, m.ended, m.in_tree, c.id AS via, c.term
    FROM observations o
         JOIN groups g ON g.id = o.group_id
         CROSS JOIN LATERAL (
             SELECT device_id, sender_id, first_epoch, left_at IS NOT NULL AS ended,
                    (SELECT true FROM tree_members WHERE member_id = o.member_id) IS TRUE AS in_tree
             FROM members WHERE id = o.member_id AND group_id = g.id OFFSET 0) m
         -- As deliveries.settled_epoch, without reading the member again.
         CROSS JOIN LATERAL (
             SELECT greatest(m.first_epoch,
                             (SELECT confirmed_epoch FROM receipts WHERE member_id = o.member_id)) AS epoch) held
         -- A channel that has expired carries the news of a removal, and never a key. Nor does a
         -- control_uri get a key over a channel on which only a token's rights would allow that.
         CROSS JOIN LATERAL (
             SELECT id, term FROM channels
             WHERE id = coalesce(o.channel_id, (
                       SELECT id FROM channels
                       WHERE device_id = m.device_id AND (m.ended OR origin = 'token' OR (
                                 SELECT roles & 14 <> 0 FROM grants WHERE group_id = g.id
                                    AND device_id = m.device_id AND source = 'operator'))
                       ORDER BY (expires_at <= statement_timestamp()) IS TRUE,
                                id IS DISTINCT FROM o.control_channel, id DESC LIMIT 1))
               AND (m.ended OR expires_at IS NULL OR expires_at > statement_timestamp()) OFFSET 0) c
    WHERE (o.retry_at IS NULL OR o.retry_at <= statement_timestamp())
      -- A removal brings a new epoch, so one who has the current epoch is owed nothing.
      AND (o.version <> g.epoch OR o.repeat_at <= statement_timestamp() OR o.resource = 'active'
           OR g.deleted_at IS NOT NULL)
      AND CASE
          WHEN m.ended THEN o.resource <> 'control'
                            OR (SELECT true FROM outdated_controls WHERE id = o.id) IS NULL
          WHEN o.quiet THEN false
          WHEN o.resource = 'active' THEN o.version <> g.revision OR o.repeat_at <= statement_timestamp()
          WHEN o.resource <> 'control' AND NOT m.in_tree AND o.version <> g.epoch THEN true
          WHEN held.epoch >= g.epoch THEN false
          -- An observation that works comes before the control_uri.
          WHEN o.resource = 'control' AND (
              SELECT true FROM observations WHERE member_id = o.member_id AND NOT quiet
                 AND resource IN ('group', 'node') AND failures = 0 LIMIT 1) THEN false
          WHEN NOT m.in_tree THEN true
          -- The wait counts from the first epoch that it lacks, so new epochs do not prolong it.
          ELSE EXISTS (SELECT FROM epochs
                       WHERE group_id = g.id
                         AND epoch IN (g.epoch, (SELECT min(epoch) FROM epochs
                                                 WHERE group_id = g.id AND epoch > held.epoch))
                         AND (unicast_at IS NULL OR unicast_at <= statement_timestamp()))
          END;

-- While the time is before `misdated_before`, the key is dated so far ahead that it would be replaced
-- late: by a twentieth of its time, but at least ten seconds and at most an hour.
CREATE OR REPLACE VIEW rekey_times AS
    SELECT id AS group_id, least(scheduled, expiring) AS time,
           (scheduled <= expiring) IS TRUE AS is_scheduled,
           keyed_at - greatest(least((least(scheduled, expiring) - keyed_at) / 20, interval '1 hour'),
                               interval '10 seconds') AS misdated_before
    FROM (SELECT id, keyed_at, keyed_at + rekey_interval * interval '1 second' AS scheduled,
                 expires_at - least((expires_at - keyed_at) / 4, interval '24 hours') AS expiring
          FROM groups WHERE deleted_at IS NULL) times;

-- What the servers have seen of the database's clock.
CREATE TABLE clock (
    singleton    boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    seen_at      timestamptz NOT NULL DEFAULT now(),
    -- When it last jumped, by its own reading.
    steady_since timestamptz NOT NULL DEFAULT now(),
    -- The latest time that is taken to have really come.
    trusted_at   timestamptz NOT NULL DEFAULT now()
);
INSERT INTO clock DEFAULT VALUES;
