-- One row for each stay of a device in a group. A re-join continues the stay. Rows are never
-- deleted: they are the history, and they keep Sender IDs taken for ever (invariant 3).
CREATE TABLE members (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    group_id    bigint NOT NULL REFERENCES groups,
    device_id   bigint NOT NULL REFERENCES devices,
    roles       smallint NOT NULL,
    sender_id   bytea,
    credential  bytea,
    public_key  bytea,
    -- From the latest Join Request: later proofs of possession cover them.
    scope       bytea NOT NULL,
    cnonce      bytea NOT NULL,
    first_epoch bigint NOT NULL,
    joined_at   timestamptz NOT NULL,
    last_epoch  bigint,
    left_at     timestamptz,
    left_cause  text
);
CREATE UNIQUE INDEX members_current ON members (group_id, device_id) WHERE left_at IS NULL;
CREATE UNIQUE INDEX members_public_key ON members (group_id, public_key) WHERE left_at IS NULL;
CREATE INDEX members_device ON members (device_id) INCLUDE (left_at);
CREATE INDEX members_former ON members (group_id, left_at) WHERE left_at IS NOT NULL;
CREATE INDEX members_joined ON members (joined_at);

CREATE TABLE sender_ids (
    group_id    bigint NOT NULL,
    sender_id   bytea NOT NULL,
    member_id   bigint NOT NULL REFERENCES members,
    credential  bytea NOT NULL,
    first_epoch bigint NOT NULL,
    -- The epoch during which it became stale.
    stale_epoch bigint,
    -- A re-join changes the member's roles, but not those of its earlier Sender IDs. Null stands for
    -- the member's.
    roles       smallint,
    CONSTRAINT sender_id_never_reassigned PRIMARY KEY (group_id, sender_id)
);
CREATE INDEX sender_ids_first ON sender_ids (group_id, first_epoch);
CREATE INDEX sender_ids_stale ON sender_ids (group_id, stale_epoch) WHERE stale_epoch IS NOT NULL;
CREATE INDEX sender_ids_member ON sender_ids (member_id);

-- What a Sender ID had before its member replaced its credential.
CREATE TABLE former_credentials (
    id         bigint GENERATED ALWAYS AS IDENTITY,
    group_id   bigint NOT NULL,
    sender_id  bytea NOT NULL,
    credential bytea NOT NULL,
    -- The epoch during which it was replaced.
    last_epoch bigint NOT NULL,
    PRIMARY KEY (group_id, sender_id, id)
);

-- What a member received after its first epoch. An ACK can be forged; a protected exchange cannot.
CREATE TABLE receipts (
    member_id          bigint PRIMARY KEY,
    acknowledged_epoch bigint,
    acknowledged_at    timestamptz,
    exchanged_epoch    bigint,
    exchanged_at       timestamptz
) WITH (fillfactor = 70);

-- The newest epoch that each present member is known to have received.
CREATE VIEW deliveries AS
    SELECT id AS member_id, group_id, first_epoch,
           greatest(acknowledged_epoch, protected_epoch) AS epoch,
           CASE WHEN acknowledged_epoch > protected_epoch THEN acknowledged_at ELSE protected_at END AS time,
           protected_epoch
    FROM (SELECT m.id, m.group_id, m.first_epoch, r.acknowledged_epoch, r.acknowledged_at,
                 coalesce(r.exchanged_epoch, m.first_epoch) AS protected_epoch,
                 coalesce(r.exchanged_at, m.joined_at) AS protected_at
          FROM members m LEFT JOIN receipts r ON r.member_id = m.id
          WHERE m.left_at IS NULL) known;

-- One row for each key to which a member was entitled, with what is known of its arrival.
CREATE VIEW holdings AS
    SELECT m.id AS member_id, m.group_id, m.device_id, m.roles, m.joined_at, m.left_at, m.left_cause,
           e.epoch, e.gid, e.created_at AS keyed_at,
           CASE WHEN e.epoch IN (m.first_epoch, r.exchanged_epoch) THEN 'handed_over'
                WHEN e.epoch = r.acknowledged_epoch THEN 'acknowledged'
                WHEN e.epoch < greatest(r.acknowledged_epoch, r.exchanged_epoch) THEN 'superseded'
                ELSE 'unconfirmed' END AS receipt,
           ARRAY(SELECT encode(s.sender_id, 'hex') FROM sender_ids s
                 WHERE s.member_id = m.id AND s.first_epoch <= e.epoch
                   AND (s.stale_epoch IS NULL OR s.stale_epoch >= e.epoch)
                 ORDER BY length(s.sender_id), s.sender_id) AS sender_ids
    FROM members m
         JOIN epochs e ON e.group_id = m.group_id AND e.epoch >= m.first_epoch
                      AND e.epoch <= coalesce(m.last_epoch, 9223372036854775807)
         LEFT JOIN receipts r ON r.member_id = m.id;
