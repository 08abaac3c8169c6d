-- Findings that an event raises, and that no other table shows. There is no foreign key, so that
-- raising one waits for no lock.
CREATE TABLE alarms (
    kind      text NOT NULL,
    urgency   integer NOT NULL,
    -- Both are null for one about the whole installation.
    group_id  bigint,
    device_id bigint,
    -- When it was last raised.
    time      timestamptz NOT NULL DEFAULT now(),
    amount    bigint,
    reason    text,
    -- Null if it stands until it is cleared.
    ends_at   timestamptz
);
CREATE UNIQUE INDEX alarms_subject ON alarms (kind, coalesce(group_id, 0), coalesce(device_id, 0));

-- What needs an operator's attention now. docs/audit.md states the thresholds.
-- Deleted groups and devices have neither grants nor members.
-- Urgency is 0 for critical, 1 for a warning and 2 for information.
DROP VIEW IF EXISTS findings;
CREATE VIEW findings AS
    SELECT f.*, g.name AS group_name, d.name AS device_name
    FROM (
        SELECT 'member_behind' AS kind,
               CASE WHEN e.created_at < now() - interval '5 minutes' THEN 1 ELSE 2 END AS urgency,
               s.group_id, s.device_id, NULL::text AS address, e.created_at AS time,
               (SELECT count(*) FROM epochs WHERE group_id = s.group_id AND epoch > s.epoch) AS amount,
               NULL::text AS reason
        -- Epochs' numbers may have gaps.
        FROM stragglers s, LATERAL (SELECT epoch, created_at FROM epochs
                                    WHERE group_id = s.group_id AND epoch > s.epoch
                                    ORDER BY epoch LIMIT 1) e
    UNION ALL
        -- 14 is requester, responder and monitor: a verifier does not join.
        SELECT 'never_joined', CASE WHEN a.created_at < now() - interval '1 day' THEN 1 ELSE 2 END,
               a.group_id, a.device_id, NULL, a.created_at, NULL, NULL
        FROM grants a
        WHERE NOT a.used AND a.source = 'operator' AND a.roles & 14 <> 0
          AND (a.expires_at IS NULL OR a.expires_at > now())
          AND NOT EXISTS (SELECT FROM members m WHERE m.device_id = a.device_id AND m.group_id = a.group_id)
    UNION ALL
        SELECT 'silent_device', 1, NULL, m.device_id, NULL,
               max(greatest(c.seen_at, m.joined_at, r.acknowledged_at, r.exchanged_at)), NULL, NULL
        FROM contacts c
             JOIN members m ON m.device_id = c.device_id
             JOIN groups g ON g.id = m.group_id
             LEFT JOIN receipts r ON r.member_id = m.id
        WHERE m.left_at IS NULL AND (c.seen_at IS NULL OR c.seen_at < now() - interval '1 day')
        GROUP BY m.device_id
        HAVING max(greatest(c.seen_at, m.joined_at, r.acknowledged_at, r.exchanged_at))
               < now() - greatest(interval '1 day', min(g.check_interval) * interval '2 seconds')
    UNION ALL
        SELECT 'key_expiring', CASE WHEN expires_at <= now() THEN 0 ELSE 1 END,
               id, NULL, NULL, expires_at, NULL, NULL
        FROM groups
        WHERE deleted_at IS NULL AND expires_at < now() + interval '7 days'
          AND expires_at < now() + (expires_at - keyed_at) / 20
    UNION ALL
        SELECT 'certificate_expiring', CASE WHEN c.expires_at < now() + interval '7 days' THEN 0 ELSE 1 END,
               m.group_id, c.device_id, NULL, c.expires_at, NULL, NULL
        FROM certificate_expiries c LEFT JOIN members m ON m.id = c.member_id
        WHERE c.expires_at < now() + interval '30 days' AND m.left_at IS NULL
          AND EXISTS (SELECT FROM devices WHERE id = c.device_id AND deleted_at IS NULL)
    UNION ALL
        SELECT 'handshakes_failing', 1, NULL, d.id,
               CASE WHEN d.id IS NULL THEN regexp_replace(a.source, ':\d+$', '') END,
               max(a.time), count(*), (array_agg(a.detail ->> 'reason' ORDER BY a.time DESC))[1]
        FROM audit a
             LEFT JOIN devices d ON d.name = a.device_name COLLATE "C" AND d.deleted_at IS NULL
                                AND d.created_at <= a.time
        WHERE a.action = 'handshake.failed' AND a.time > now() - interval '1 hour'
          AND a.time < now() + interval '1 hour'
          AND a.detail ->> 'revoked' IS NULL
        GROUP BY 4, 5
        HAVING count(*) >= 3
    UNION ALL
        SELECT 'sender_ids_low', CASE WHEN sender_ids_issued >= 243 THEN 0 ELSE 1 END,
               id, NULL, NULL, NULL, greatest(255 - sender_ids_issued, 0), NULL
        FROM groups
        WHERE deleted_at IS NULL AND sender_ids_issued >= 204
          AND has_few_sender_ids(group_encryption, pairwise_aead)
          AND id NOT IN (SELECT group_id FROM stopped_groups)
    UNION ALL
        SELECT 'sender_ids_unknown', 0, id, NULL, NULL, since, NULL, NULL
        FROM stopped_groups JOIN groups ON id = group_id WHERE deleted_at IS NULL
    UNION ALL
        SELECT 'member_in_doubt', 1, group_id, device_id, NULL, since, NULL, NULL FROM members_in_doubt
    UNION ALL
        SELECT 'removals_may_be_lost', 0, NULL, NULL, NULL, min(state_as_of), NULL, NULL
        FROM rewinds WHERE lacking <> '{}' AND noticed_at > now() - interval '7 days'
        HAVING count(*) > 0
    UNION ALL
        SELECT kind, urgency, group_id, device_id, NULL, time, amount, reason
        FROM alarms a
        WHERE (ends_at IS NULL OR ends_at > now())
          AND NOT EXISTS (SELECT FROM groups WHERE id = a.group_id AND deleted_at IS NOT NULL)
          AND NOT EXISTS (SELECT FROM devices
                          WHERE id = a.device_id AND deleted_at IS NOT NULL AND revoked_at IS NULL)
    ) f
         LEFT JOIN groups g ON g.id = f.group_id
         LEFT JOIN devices d ON d.id = f.device_id;
