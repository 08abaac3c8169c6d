-- What keeps a database safe when it is put back to an earlier state (docs/rewinds.md).

-- As before, but a part that this Postgres cannot tell is '-'. Aurora has no position in the log.
CREATE OR REPLACE FUNCTION current_lineage() RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    cluster  text := '-';
    timeline text := '-';
BEGIN
    IF pg_is_in_recovery() THEN
        RAISE 'recovery is in progress' USING ERRCODE = 'object_not_in_prerequisite_state';
    END IF;
    BEGIN
        SELECT system_identifier INTO cluster FROM pg_control_system();
    EXCEPTION WHEN OTHERS THEN NULL;
    END;
    BEGIN
        SELECT substr(pg_walfile_name(pg_current_wal_lsn()), 1, 8) INTO timeline;
    EXCEPTION WHEN OTHERS THEN NULL;
    END;
    RETURN concat_ws(' ', cluster, timeline,
                     (SELECT oid FROM pg_database WHERE datname = current_database()),
                     'installation'::text::regclass::oid);
END
$$;

-- The sequence clock, in seconds since 2026. A new installation gets its row at the first start.
CREATE TABLE sequence_clock (
    singleton       boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    reading         float8 NOT NULL,
    -- The run of a kernel on which a server last started, and two clocks at that kernel's start.
    boot_id         text,
    wall_at_boot    float8,
    reading_at_boot float8
);
INSERT INTO sequence_clock (reading)
    SELECT least(greatest(extract(epoch FROM greatest(now(), (SELECT max(time) FROM audit))
                                             - timestamptz '2026-01-01 00:00Z'), 0), 2e9)
    FROM installation;

-- A channel uses no number above sequence_ceiling(). The defaults are the first release's ceiling.
ALTER TABLE channels
    ADD sequence_rate   integer NOT NULL DEFAULT 512,
    ADD sequence_origin float8 NOT NULL DEFAULT 0,
    -- Of the lease that ends at next_sequence.
    ADD lease_size      integer NOT NULL DEFAULT 0;

-- A channel that is still counting from zero keeps Partial IVs of 4 bytes. It goes on from 2^28,
-- since nothing but its own traffic limited what it used.
UPDATE channels c
SET sequence_rate = 64,
    sequence_origin = least(extract(epoch FROM created_at - timestamptz '2026-01-01 00:00Z'),
                            k.reading) - 2 ^ 22
FROM sequence_clock k WHERE origin <> 'psk' AND next_sequence < 2 ^ 27;
-- One that a fast clock took beyond its ceiling.
UPDATE channels SET sequence_origin = k.reading - next_sequence / 512.0
FROM sequence_clock k WHERE sequence_rate = 512 AND next_sequence > 512 * k.reading;

CREATE FUNCTION sequence_ceiling(rate integer, origin float8, reading float8) RETURNS bigint
    LANGUAGE sql IMMUTABLE AS 'SELECT 65536 + floor(rate * (reading - origin))::bigint';

-- A channel's next lease, and where it ends. It begins above all that can have been used before
-- the server started, and takes what the ceiling allows, within two bounds.
CREATE FUNCTION next_lease(unleased bigint, rate integer, origin float8, started float8,
                           reading float8, fewest integer, most integer)
    RETURNS TABLE (size integer, until bigint) LANGUAGE sql IMMUTABLE AS $$
    SELECT size::integer, first + size
    FROM (SELECT greatest(unleased, CASE WHEN origin < started
                                         THEN sequence_ceiling(rate, origin, started) END)) f (first),
         LATERAL (SELECT greatest(fewest, least(most, sequence_ceiling(rate, origin, reading) - first))
         ) s (size)
$$;

-- Each has a file outside the database. Its mark rises here first, so a file with a higher mark
-- shows that the database has gone back.
CREATE TABLE witnesses (
    id      bigint PRIMARY KEY,
    -- The machine and the folder.
    place   text NOT NULL,
    mark    bigint NOT NULL,
    -- By the sequence clock. Null once another has taken its place.
    seen_at float8
);

-- Those that may know of something that the database has lost.
CREATE VIEW active_witnesses AS
    SELECT id FROM witnesses WHERE seen_at > (SELECT max(seen_at) FROM witnesses) - 7 * 86400;

-- In `lacking`, here and below, 0 stands for a witness that can never be heard.
ALTER TABLE rewinds
    -- The removals that were applied again, in words.
    ADD applied  text[] NOT NULL DEFAULT '{}',
    -- The witnesses whose journals have not been read since.
    ADD lacking  bigint[] NOT NULL DEFAULT '{0}',
    -- No witness that was heard knew of a later state.
    ADD lossless boolean NOT NULL DEFAULT false;

-- AES-CCM-64-*, with its 7-byte nonce, limits a group to 255 Sender IDs. Others allow 2^48.
CREATE FUNCTION has_few_sender_ids(group_encryption integer, pairwise_aead integer) RETURNS boolean
    LANGUAGE sql IMMUTABLE AS 'SELECT ARRAY[group_encryption, pairwise_aead] && ARRAY[12, 13, 32, 33]';

-- Groups with Sender IDs of one byte that issue none until it is known how many they have issued.
CREATE TABLE stopped_groups (
    group_id bigint PRIMARY KEY REFERENCES groups,
    -- The most that anyone knew of.
    issued   bigint NOT NULL,
    lacking  bigint[] NOT NULL,
    since    timestamptz NOT NULL DEFAULT now()
);

-- The Sender ID that each sender had at a rewind. It may have taken another in the time that is lost.
CREATE TABLE doubts (
    member_id bigint PRIMARY KEY REFERENCES members,
    sender_id bytea NOT NULL,
    -- The rewind's.
    epoch     bigint NOT NULL,
    since     timestamptz NOT NULL
);

-- A notification of its node tells a member its Sender ID.
CREATE VIEW members_in_doubt AS
    SELECT m.id AS member_id, m.group_id, m.device_id, d.since
    FROM doubts d JOIN members m ON m.id = d.member_id
    WHERE m.left_at IS NULL AND m.sender_id = d.sender_id
      AND NOT EXISTS (SELECT FROM observations
                      WHERE member_id = m.id AND resource = 'node' AND version >= d.epoch);

-- Whatever was taken away from a device or an operator. Each witness keeps a copy, its journal.
-- Triggers write it, so that no way of removing something can miss it.
CREATE TABLE removals (
    id   text COLLATE "C" PRIMARY KEY DEFAULT gen_random_uuid(),
    -- The start of its transaction.
    time timestamptz NOT NULL DEFAULT now(),
    what jsonb NOT NULL
);
CREATE INDEX removals_time ON removals (time);

CREATE FUNCTION note_removal() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    kind text := TG_ARGV[0];
    what jsonb;
BEGIN
    IF current_setting('keyfold.applying_journal', true) = 'on' THEN
        RETURN NULL;
    ELSIF kind = 'grant' THEN
        what := jsonb_build_object(
            'group', (SELECT name FROM groups WHERE id = OLD.group_id),
            'device', (SELECT name FROM devices WHERE id = OLD.device_id),
            'roles_left', CASE TG_OP WHEN 'UPDATE' THEN NEW.roles ELSE 0 END);
    ELSIF TG_TABLE_NAME = 'token_cutoffs' THEN
        what := jsonb_build_object('device', NEW.device_name, 'group', NEW.group_name, 'until', NEW.time);
    ELSIF TG_TABLE_NAME = 'members' THEN
        SELECT jsonb_build_object('device', d.name, 'group', g.name, 'until', NEW.left_at) INTO what
        FROM devices d, groups g
        WHERE d.id = NEW.device_id AND g.id = NEW.group_id
          AND EXISTS (SELECT FROM access_tokens WHERE device_id = d.id AND in_force);
    ELSE
        what := jsonb_build_object('name', OLD.name, 'id', OLD.id);
        IF kind = 'key' THEN
            what := what || jsonb_build_object('key', encode(OLD.public_key, 'hex'));
        ELSIF kind = 'rights' THEN
            what := what || jsonb_build_object('role', NEW.role, 'groups', NEW.groups,
                                               'disabled', NEW.disabled);
        ELSIF kind = 'password' THEN
            -- Without the salt, which is inside, no guess can be tried against this.
            what := what || jsonb_build_object(
                'digest', encode(sha256(convert_to(OLD.password_hash, 'UTF8')), 'hex'));
        END IF;
    END IF;
    IF what IS NOT NULL THEN
        INSERT INTO removals (what) VALUES (what || jsonb_build_object('kind', kind));
    END IF;
    RETURN NULL;
END
$$;

CREATE TRIGGER withdrawn AFTER DELETE ON grants FOR EACH ROW
    WHEN (OLD.source = 'operator') EXECUTE FUNCTION note_removal('grant');
CREATE TRIGGER narrowed AFTER UPDATE OF roles ON grants FOR EACH ROW
    WHEN (OLD.source = 'operator' AND OLD.roles & NEW.roles <> OLD.roles)
    EXECUTE FUNCTION note_removal('grant');
CREATE TRIGGER cut_off AFTER INSERT OR UPDATE OF time ON token_cutoffs FOR EACH ROW
    EXECUTE FUNCTION note_removal('access_tokens');
-- A newer access token that gives less than the one before.
CREATE TRIGGER evicted AFTER UPDATE OF left_at ON members FOR EACH ROW
    WHEN (NEW.left_cause = 'grant_withdrawn') EXECUTE FUNCTION note_removal('access_tokens');
CREATE TRIGGER deleted AFTER UPDATE OF deleted_at, public_key ON devices FOR EACH ROW
    WHEN (OLD.deleted_at IS NULL AND (NEW.deleted_at IS NOT NULL OR OLD.public_key <> NEW.public_key))
    EXECUTE FUNCTION note_removal('device');
CREATE TRIGGER revoked AFTER UPDATE OF revoked_at ON devices FOR EACH ROW
    WHEN (OLD.revoked_at IS NULL AND NEW.revoked_at IS NOT NULL) EXECUTE FUNCTION note_removal('key');
CREATE TRIGGER deleted AFTER UPDATE OF deleted_at ON groups FOR EACH ROW
    WHEN (OLD.deleted_at IS NULL AND NEW.deleted_at IS NOT NULL) EXECUTE FUNCTION note_removal('group');
CREATE TRIGGER revoked AFTER UPDATE OF revoked_at ON api_tokens FOR EACH ROW
    WHEN (OLD.revoked_at IS NULL AND NEW.revoked_at IS NOT NULL)
    EXECUTE FUNCTION note_removal('api_token');
CREATE TRIGGER deleted AFTER DELETE ON users FOR EACH ROW EXECUTE FUNCTION note_removal('user');
CREATE TRIGGER narrowed AFTER UPDATE OF role, groups, disabled ON users FOR EACH ROW
    WHEN (NEW.disabled > OLD.disabled
          OR NEW.role <> 'administrator' AND (NEW.role, NEW.groups) IS DISTINCT FROM (OLD.role, OLD.groups))
    EXECUTE FUNCTION note_removal('rights');
CREATE TRIGGER new_password AFTER UPDATE OF password_hash ON users FOR EACH ROW
    WHEN (NEW.password_hash <> OLD.password_hash) EXECUTE FUNCTION note_removal('password');
CREATE TRIGGER deleted AFTER DELETE ON authorization_servers FOR EACH ROW
    EXECUTE FUNCTION note_removal('authorization_server');
CREATE TRIGGER deleted AFTER DELETE ON certificate_authorities FOR EACH ROW
    EXECUTE FUNCTION note_removal('certificate_authority');
