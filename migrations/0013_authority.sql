-- A token's grant counts only on the channels that were made from that token.
CREATE OR REPLACE VIEW current_grants AS
    SELECT group_id, device_id, bit_or(roles) AS roles,
           bit_or(roles) FILTER (WHERE source = 'operator') AS operator_roles,
           bit_or(roles) FILTER (WHERE source = 'token') AS token_roles
    FROM grants
    WHERE expires_at IS NULL OR expires_at > statement_timestamp()
    GROUP BY group_id, device_id;

ALTER TABLE members
    -- Whether its latest join or renewal came over a token's channel.
    ADD by_token boolean NOT NULL DEFAULT false,
    -- Where its latest joins and renewals came from, the latest first, to tell two devices apart.
    ADD sources bytea NOT NULL DEFAULT '';
UPDATE members m SET by_token = true
WHERE left_at IS NULL AND EXISTS (
    SELECT FROM grants WHERE group_id = m.group_id AND device_id = m.device_id AND source = 'token');

-- Observations that only a token's grant allowed, over a channel that is not the token's.
-- 14 is requester, responder and monitor.
DELETE FROM observations o USING members m, channels c
WHERE m.id = o.member_id AND c.id = o.channel_id AND m.by_token AND c.origin <> 'token'
  AND NOT EXISTS (SELECT FROM grants WHERE group_id = m.group_id AND device_id = m.device_id
                                       AND source = 'operator' AND roles & 14 <> 0);

UPDATE sender_ids s SET roles = m.roles FROM members m WHERE m.id = s.member_id AND s.roles IS NULL;
ALTER TABLE sender_ids ALTER roles SET NOT NULL;

-- A sequence number that a pre-shared device has used. No request that changes anything had a higher.
ALTER TABLE channels ADD peer_sequence bigint;

ALTER TABLE access_tokens ADD accepted_at timestamptz NOT NULL DEFAULT now();

-- A revoked device is recognised when it comes back.
CREATE INDEX devices_revoked_kid ON devices (kid) WHERE revoked_at IS NOT NULL AND kid IS NOT NULL;
CREATE INDEX devices_revoked_thumbprint ON devices (substring(thumbprint FOR 8))
    WHERE revoked_at IS NOT NULL;

-- The pre-shared contexts of revoked devices. They verify requests, and protect nothing.
CREATE TABLE revoked_channels (
    device_id      bigint NOT NULL REFERENCES devices,
    recipient_id   bytea NOT NULL,
    sealed_context bytea NOT NULL,
    PRIMARY KEY (recipient_id, device_id)
);

-- What operators had granted a revoked device, for its replacement.
CREATE TABLE revoked_grants (
    device_id bigint NOT NULL REFERENCES devices,
    group_id  bigint NOT NULL REFERENCES groups,
    roles     smallint NOT NULL,
    PRIMARY KEY (device_id, group_id)
);

-- For devices that are revoked already, the audit log has them, unless retention has removed that.
INSERT INTO revoked_grants
SELECT device_id, group_id,
       (SELECT sum(CASE role WHEN 'requester' THEN 2 WHEN 'responder' THEN 4
                             WHEN 'monitor' THEN 8 WHEN 'verifier' THEN 16 END)
        FROM json_array_elements_text(detail -> 'roles') role)
FROM (SELECT DISTINCT ON (d.id, g.id) d.id AS device_id, g.id AS group_id, a.action, a.detail
      FROM devices d
           JOIN audit a ON a.device_name COLLATE "C" = d.name AND a.time >= d.created_at
           JOIN groups g ON g.name = a.group_name COLLATE "C" AND g.deleted_at IS NULL
                        AND a.time >= g.created_at
      WHERE d.retained
        AND (a.action = 'grant.set' OR a.action = 'grant.withdrawn' AND a.detail ->> 'cause' IS NULL)
      ORDER BY d.id, g.id, a.time DESC, a.id DESC) last
WHERE action = 'grant.set';
