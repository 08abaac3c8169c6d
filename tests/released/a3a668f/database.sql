SET check_function_bodies = false;
SELECT pg_catalog.set_config('search_path', '', false);

CREATE FUNCTION public.add_contacts() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    INSERT INTO contacts SELECT id FROM enrolled ON CONFLICT DO NOTHING;
    RETURN NULL;
END $$;

CREATE FUNCTION public.current_lineage() RETURNS text
    LANGUAGE sql
    AS $$
    SELECT concat_ws(' ',
        (SELECT system_identifier FROM pg_control_system()),
        substr(pg_walfile_name(pg_current_wal_lsn()), 1, 8),
        (SELECT oid FROM pg_database WHERE datname = current_database()),
        'installation'::text::regclass::oid)
$$;

CREATE FUNCTION public.may_expire(credential bytea) RETURNS boolean
    LANGUAGE sql IMMUTABLE
    AS $$ SELECT substring(credential FOR 1) NOT BETWEEN '\xa0'::bytea AND '\xbf'::bytea $$;

CREATE FUNCTION public.queue_certificate() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
DECLARE
    device bigint := NEW.id;
    member bigint := 0;
BEGIN
    IF TG_TABLE_NAME = 'members' THEN
        device := NEW.device_id;
        member := NEW.id;
    END IF;
    INSERT INTO certificate_expiries VALUES (device, member, NEW.credential)
    ON CONFLICT (device_id, member_id) DO UPDATE SET unread = excluded.unread, expires_at = NULL;
    RETURN NULL;
END $$;

CREATE TABLE public._sqlx_migrations (
    version bigint NOT NULL,
    description text NOT NULL,
    installed_on timestamp with time zone DEFAULT now() NOT NULL,
    success boolean NOT NULL,
    checksum bytea NOT NULL,
    execution_time bigint NOT NULL
);

CREATE TABLE public.access_tokens (
    digest bytea NOT NULL,
    device_id bigint NOT NULL,
    server_id bigint NOT NULL,
    material_id bytea NOT NULL,
    issued_at timestamp with time zone,
    expires_at timestamp with time zone,
    in_force boolean NOT NULL
);

CREATE SEQUENCE public.announcement_numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    MAXVALUE 1099511627775
    CACHE 1;

CREATE TABLE public.announcements (
    id bigint NOT NULL,
    group_id bigint NOT NULL,
    uri text NOT NULL,
    datagrams bytea[] NOT NULL
);

ALTER TABLE public.announcements ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.announcements_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.api_tokens (
    id bigint NOT NULL,
    name text NOT NULL,
    hash bytea NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    role text DEFAULT 'administrator'::text NOT NULL,
    groups text[],
    created_by text DEFAULT 'system'::text NOT NULL,
    expires_at timestamp with time zone,
    last_used_at timestamp with time zone,
    revoked_at timestamp with time zone,
    CONSTRAINT api_tokens_check CHECK (((groups IS NULL) OR (role <> 'administrator'::text))),
    CONSTRAINT api_tokens_role_check CHECK ((role = ANY (ARRAY['administrator'::text, 'operator'::text, 'auditor'::text])))
);

ALTER TABLE public.api_tokens ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.api_tokens_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.audit (
    id bigint NOT NULL,
    "time" timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    actor text NOT NULL,
    source text,
    action text NOT NULL COLLATE pg_catalog."C",
    group_name text,
    device_name text,
    detail json NOT NULL,
    tag bytea,
    "position" bigint,
    link bytea
)
PARTITION BY RANGE ("position");

CREATE TABLE public.audit_chain (
    singleton boolean DEFAULT true NOT NULL,
    base_position bigint DEFAULT 0 NOT NULL,
    base_link bytea DEFAULT '\x'::bytea NOT NULL,
    head_position bigint DEFAULT 0 NOT NULL,
    head_link bytea DEFAULT '\x'::bytea NOT NULL,
    tag bytea DEFAULT '\x'::bytea NOT NULL,
    CONSTRAINT audit_chain_singleton_check CHECK (singleton)
)
WITH (fillfactor='10');

ALTER TABLE public.audit ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.audit_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.audit_linked (
    id bigint NOT NULL,
    "time" timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    actor text NOT NULL,
    source text,
    action text NOT NULL COLLATE pg_catalog."C",
    group_name text,
    device_name text,
    detail json NOT NULL,
    tag bytea,
    "position" bigint,
    link bytea
);

CREATE TABLE public.audit_unlinked (
    id bigint NOT NULL,
    "time" timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    actor text NOT NULL,
    source text,
    action text NOT NULL COLLATE pg_catalog."C",
    group_name text,
    device_name text,
    detail json NOT NULL,
    tag bytea,
    "position" bigint,
    link bytea,
    CONSTRAINT audit_unlinked_position_check CHECK (("position" IS NULL))
);

CREATE TABLE public.authorization_servers (
    id bigint NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    issuer text NOT NULL,
    audience text NOT NULL,
    sealed_key bytea NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL
);

ALTER TABLE public.authorization_servers ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.authorization_servers_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.certificate_authorities (
    id bigint NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    certificate bytea NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL
);

ALTER TABLE public.certificate_authorities ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.certificate_authorities_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.certificate_expiries (
    device_id bigint NOT NULL,
    member_id bigint NOT NULL,
    unread bytea,
    expires_at timestamp with time zone
);

CREATE TABLE public.challenges (
    device_id bigint NOT NULL,
    challenge bytea NOT NULL,
    spent bytea[] DEFAULT '{}'::bytea[] NOT NULL
);

CREATE TABLE public.channel_aliases (
    channel_id bigint NOT NULL,
    recipient_id bytea NOT NULL
);

CREATE TABLE public.channels (
    id bigint NOT NULL,
    device_id bigint NOT NULL,
    origin text NOT NULL,
    recipient_id bytea NOT NULL,
    id_context bytea,
    sealed_context bytea NOT NULL,
    proven_key bytea,
    next_sequence bigint NOT NULL,
    term bigint DEFAULT 0 NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    expires_at timestamp with time zone,
    kudos text DEFAULT 'none'::text NOT NULL,
    renewed_at timestamp with time zone,
    wants_keys boolean DEFAULT false NOT NULL,
    wants_ids boolean DEFAULT false NOT NULL,
    CONSTRAINT channels_kudos_check CHECK ((kudos = ANY (ARRAY['none'::text, 'full'::text, 'stateless'::text, 'any'::text]))),
    CONSTRAINT channels_origin_check CHECK ((origin = ANY (ARRAY['edhoc'::text, 'psk'::text, 'token'::text])))
);

ALTER TABLE public.channels ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.channels_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.contacts (
    device_id bigint NOT NULL,
    seen_at timestamp with time zone
)
WITH (fillfactor='70');

CREATE TABLE public.grants (
    group_id bigint NOT NULL,
    device_id bigint NOT NULL,
    source text NOT NULL,
    roles smallint NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    expires_at timestamp with time zone,
    used boolean DEFAULT false NOT NULL,
    CONSTRAINT grants_source_check CHECK ((source = ANY (ARRAY['operator'::text, 'token'::text])))
)
WITH (fillfactor='80');

CREATE VIEW public.current_grants AS
 SELECT grants.group_id,
    grants.device_id,
    bit_or(grants.roles) AS roles
   FROM public.grants
  WHERE ((grants.expires_at IS NULL) OR (grants.expires_at > statement_timestamp()))
  GROUP BY grants.group_id, grants.device_id;

CREATE TABLE public.members (
    id bigint NOT NULL,
    group_id bigint NOT NULL,
    device_id bigint NOT NULL,
    roles smallint NOT NULL,
    sender_id bytea,
    credential bytea,
    public_key bytea,
    scope bytea NOT NULL,
    cnonce bytea NOT NULL,
    first_epoch bigint NOT NULL,
    joined_at timestamp with time zone NOT NULL,
    last_epoch bigint,
    left_at timestamp with time zone,
    left_cause text
);

CREATE TABLE public.receipts (
    member_id bigint NOT NULL,
    acknowledged_epoch bigint,
    acknowledged_at timestamp with time zone,
    exchanged_epoch bigint,
    exchanged_at timestamp with time zone
)
WITH (fillfactor='70');

CREATE VIEW public.deliveries AS
 SELECT known.id AS member_id,
    known.group_id,
    known.first_epoch,
    GREATEST(known.acknowledged_epoch, known.protected_epoch) AS epoch,
        CASE
            WHEN (known.acknowledged_epoch > known.protected_epoch) THEN known.acknowledged_at
            ELSE known.protected_at
        END AS "time",
    known.protected_epoch
   FROM ( SELECT m.id,
            m.group_id,
            m.first_epoch,
            r.acknowledged_epoch,
            r.acknowledged_at,
            COALESCE(r.exchanged_epoch, m.first_epoch) AS protected_epoch,
            COALESCE(r.exchanged_at, m.joined_at) AS protected_at
           FROM (public.members m
             LEFT JOIN public.receipts r ON ((r.member_id = m.id)))
          WHERE (m.left_at IS NULL)) known;

CREATE TABLE public.devices (
    id bigint NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    location text,
    credential bytea,
    kid bytea,
    thumbprint bytea,
    public_key bytea,
    revision bigint DEFAULT 1 NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    deleted_at timestamp with time zone,
    title text,
    labels text[] DEFAULT '{}'::text[] NOT NULL,
    search text DEFAULT ''::text NOT NULL COLLATE pg_catalog."C",
    revoked_at timestamp with time zone,
    retained boolean DEFAULT false NOT NULL,
    CONSTRAINT devices_check CHECK (((revoked_at IS NULL) OR (deleted_at IS NOT NULL))),
    CONSTRAINT devices_check1 CHECK (((revoked_at IS NOT NULL) OR (NOT retained)))
);

ALTER TABLE public.devices ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.devices_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.epochs (
    group_id bigint NOT NULL,
    epoch bigint NOT NULL,
    gid bytea NOT NULL,
    cause text NOT NULL,
    actor text NOT NULL,
    created_at timestamp with time zone NOT NULL,
    unicast_at timestamp with time zone,
    completed_at timestamp with time zone,
    behind integer,
    overdue boolean DEFAULT false NOT NULL
);

CREATE TABLE public.groups (
    id bigint NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    active boolean NOT NULL,
    hkdf integer NOT NULL,
    credential_format integer NOT NULL,
    group_encryption integer,
    signature integer,
    pairwise_aead integer,
    pairwise_curve integer,
    rekey_on_join boolean NOT NULL,
    key_lifetime integer NOT NULL,
    rekey_interval integer,
    check_interval integer NOT NULL,
    expiration_delta integer NOT NULL,
    stale_sets integer NOT NULL,
    epoch bigint NOT NULL,
    gid bytea NOT NULL,
    sealed_secret bytea,
    keyed_at timestamp with time zone NOT NULL,
    expires_at timestamp with time zone NOT NULL,
    sender_ids_issued bigint DEFAULT 0 NOT NULL,
    member_count integer DEFAULT 0 NOT NULL,
    revision bigint DEFAULT 1 NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    deleted_at timestamp with time zone,
    control_group_uri text,
    CONSTRAINT groups_check CHECK (((group_encryption IS NULL) = (signature IS NULL))),
    CONSTRAINT groups_check1 CHECK (((pairwise_aead IS NULL) = (pairwise_curve IS NULL))),
    CONSTRAINT groups_check2 CHECK (((signature IS NOT NULL) OR (pairwise_aead IS NOT NULL)))
)
WITH (fillfactor='70');

CREATE TABLE public.observations (
    id bigint NOT NULL,
    member_id bigint NOT NULL,
    resource text NOT NULL,
    group_id bigint NOT NULL,
    channel_id bigint,
    server integer,
    peer text NOT NULL,
    local text NOT NULL,
    token bytea NOT NULL,
    request bytea NOT NULL,
    block integer,
    quiet boolean NOT NULL,
    version bigint NOT NULL,
    failures integer DEFAULT 0 NOT NULL,
    retry_at timestamp with time zone,
    control_uri text,
    control_channel bigint,
    CONSTRAINT observations_check CHECK (((resource = 'control'::text) = (control_uri IS NOT NULL))),
    CONSTRAINT observations_check1 CHECK (((resource = 'control'::text) = (channel_id IS NULL)))
)
WITH (fillfactor='70');

CREATE TABLE public.tree_members (
    member_id bigint NOT NULL
);

CREATE VIEW public.due_observations AS
 SELECT o.id,
    o.member_id,
    o.resource,
    o.group_id,
    o.channel_id,
    o.server,
    o.peer,
    o.local,
    o.token,
    o.request,
    o.block,
    o.quiet,
    o.version,
    o.failures,
    o.retry_at,
    o.control_uri,
    o.control_channel,
    m.device_id,
    m.sender_id,
    m.ended,
    m.in_tree,
    c.id AS via,
    c.term
   FROM ((((public.observations o
     JOIN public.groups g ON ((g.id = o.group_id)))
     CROSS JOIN LATERAL ( SELECT members.device_id,
            members.sender_id,
            members.first_epoch,
            (members.left_at IS NOT NULL) AS ended,
            (( SELECT true
                   FROM public.tree_members
                  WHERE (tree_members.member_id = o.member_id)) IS TRUE) AS in_tree
           FROM public.members
          WHERE ((members.id = o.member_id) AND (members.group_id = g.id))
         OFFSET 0) m)
     CROSS JOIN LATERAL ( SELECT GREATEST(m.first_epoch, ( SELECT GREATEST(receipts.acknowledged_epoch, receipts.exchanged_epoch) AS "greatest"
                   FROM public.receipts
                  WHERE (receipts.member_id = o.member_id))) AS epoch) held)
     CROSS JOIN LATERAL ( SELECT channels.id,
            channels.term
           FROM public.channels
          WHERE ((channels.id = COALESCE(o.channel_id, ( SELECT channels_1.id
                   FROM public.channels channels_1
                  WHERE (channels_1.device_id = m.device_id)
                  ORDER BY ((channels_1.expires_at <= statement_timestamp()) IS TRUE), (channels_1.id IS DISTINCT FROM o.control_channel), channels_1.id DESC
                 LIMIT 1))) AND (m.ended OR (channels.expires_at IS NULL) OR (channels.expires_at > statement_timestamp())))
         OFFSET 0) c)
  WHERE (((o.retry_at IS NULL) OR (o.retry_at <= statement_timestamp())) AND ((o.version <> g.epoch) OR (o.resource = 'active'::text) OR (g.deleted_at IS NOT NULL)) AND
        CASE
            WHEN m.ended THEN ((o.resource <> 'control'::text) OR (( SELECT true
               FROM public.members
              WHERE ((members.group_id = g.id) AND (members.device_id = m.device_id) AND (members.left_at IS NULL))) IS NULL))
            WHEN o.quiet THEN false
            WHEN (o.resource = 'active'::text) THEN (o.version <> g.revision)
            WHEN ((o.resource <> 'control'::text) AND (NOT m.in_tree)) THEN true
            WHEN (held.epoch >= g.epoch) THEN false
            WHEN ((o.resource = 'control'::text) AND ( SELECT true
               FROM public.observations
              WHERE ((observations.member_id = o.member_id) AND (NOT observations.quiet) AND (observations.resource = ANY (ARRAY['group'::text, 'node'::text])) AND (observations.failures = 0))
             LIMIT 1)) THEN false
            WHEN (NOT m.in_tree) THEN true
            ELSE (EXISTS ( SELECT
               FROM public.epochs
              WHERE ((epochs.group_id = g.id) AND (epochs.epoch = ANY (ARRAY[(held.epoch + 1), g.epoch])) AND ((epochs.unicast_at IS NULL) OR (epochs.unicast_at <= statement_timestamp())))))
        END);

CREATE TABLE public.enrolment_window (
    singleton boolean DEFAULT true NOT NULL,
    closes_at timestamp with time zone,
    CONSTRAINT enrolment_window_singleton_check CHECK (singleton)
);

CREATE VIEW public.findings AS
 SELECT f.kind,
    f.urgency,
    f.group_id,
    f.device_id,
    f.address,
    f."time",
    f.amount,
    f.reason,
    g.name AS group_name,
    d.name AS device_name
   FROM ((( SELECT 'member_behind'::text AS kind,
                CASE
                    WHEN (e.created_at < (now() - '00:05:00'::interval)) THEN 1
                    ELSE 2
                END AS urgency,
            m.group_id,
            m.device_id,
            NULL::text AS address,
            e.created_at AS "time",
            ((g_1.epoch - e.epoch) + 1) AS amount,
            NULL::text AS reason
           FROM ((((public.groups g_1
             JOIN public.epochs newest ON (((newest.group_id = g_1.id) AND (newest.epoch = g_1.epoch))))
             JOIN public.members m ON ((m.group_id = g_1.id)))
             LEFT JOIN public.receipts r ON ((r.member_id = m.id)))
             JOIN public.epochs e ON (((e.group_id = m.group_id) AND (e.epoch = (GREATEST(m.first_epoch, r.acknowledged_epoch, r.exchanged_epoch) + 1)))))
          WHERE ((newest.completed_at IS NULL) AND (m.left_at IS NULL) AND (GREATEST(m.first_epoch, r.acknowledged_epoch, r.exchanged_epoch) < g_1.epoch))
        UNION ALL
         SELECT 'never_joined'::text,
                CASE
                    WHEN (a.created_at < (now() - '1 day'::interval)) THEN 1
                    ELSE 2
                END AS "case",
            a.group_id,
            a.device_id,
            NULL::text,
            a.created_at,
            NULL::bigint,
            NULL::text
           FROM public.grants a
          WHERE ((NOT a.used) AND (a.source = 'operator'::text) AND (((a.roles)::integer & 14) <> 0) AND ((a.expires_at IS NULL) OR (a.expires_at > now())) AND (NOT (EXISTS ( SELECT
                   FROM public.members m
                  WHERE ((m.device_id = a.device_id) AND (m.group_id = a.group_id))))))
        UNION ALL
         SELECT 'silent_device'::text,
            1,
            NULL::bigint,
            m.device_id,
            NULL::text,
            max(GREATEST(c.seen_at, m.joined_at, r.acknowledged_at, r.exchanged_at)) AS max,
            NULL::bigint,
            NULL::text
           FROM (((public.contacts c
             JOIN public.members m ON ((m.device_id = c.device_id)))
             JOIN public.groups g_1 ON ((g_1.id = m.group_id)))
             LEFT JOIN public.receipts r ON ((r.member_id = m.id)))
          WHERE ((m.left_at IS NULL) AND ((c.seen_at IS NULL) OR (c.seen_at < (now() - '1 day'::interval))))
          GROUP BY m.device_id
         HAVING (max(GREATEST(c.seen_at, m.joined_at, r.acknowledged_at, r.exchanged_at)) < (now() - GREATEST('1 day'::interval, ((min(g_1.check_interval))::double precision * '00:00:02'::interval))))
        UNION ALL
         SELECT 'key_expiring'::text,
                CASE
                    WHEN (groups.expires_at <= now()) THEN 0
                    ELSE 1
                END AS "case",
            groups.id,
            NULL::bigint,
            NULL::text,
            groups.expires_at,
            NULL::bigint,
            NULL::text
           FROM public.groups
          WHERE ((groups.deleted_at IS NULL) AND (groups.expires_at < (now() + '7 days'::interval)) AND (groups.expires_at < (now() + ((groups.expires_at - groups.keyed_at) / (20)::double precision))))
        UNION ALL
         SELECT 'certificate_expiring'::text,
                CASE
                    WHEN (c.expires_at < (now() + '7 days'::interval)) THEN 0
                    ELSE 1
                END AS "case",
            m.group_id,
            c.device_id,
            NULL::text,
            c.expires_at,
            NULL::bigint,
            NULL::text
           FROM (public.certificate_expiries c
             LEFT JOIN public.members m ON ((m.id = c.member_id)))
          WHERE ((c.expires_at < (now() + '30 days'::interval)) AND (m.left_at IS NULL) AND (EXISTS ( SELECT
                   FROM public.devices
                  WHERE ((devices.id = c.device_id) AND (devices.deleted_at IS NULL)))))
        UNION ALL
         SELECT 'handshakes_failing'::text,
            1,
            NULL::bigint,
            d_1.id,
                CASE
                    WHEN (d_1.id IS NULL) THEN regexp_replace(a.source, ':\d+$'::text, ''::text)
                    ELSE NULL::text
                END AS "case",
            max(a."time") AS max,
            count(*) AS count,
            (array_agg((a.detail ->> 'reason'::text) ORDER BY a."time" DESC))[1] AS array_agg
           FROM (public.audit a
             LEFT JOIN public.devices d_1 ON (((d_1.name = (a.device_name COLLATE "C")) AND (d_1.deleted_at IS NULL) AND (d_1.created_at <= a."time"))))
          WHERE ((a.action = 'handshake.failed'::text) AND (a."time" > (now() - '01:00:00'::interval)))
          GROUP BY d_1.id,
                CASE
                    WHEN (d_1.id IS NULL) THEN regexp_replace(a.source, ':\d+$'::text, ''::text)
                    ELSE NULL::text
                END
         HAVING (count(*) >= 3)
        UNION ALL
         SELECT 'sender_ids_low'::text,
                CASE
                    WHEN (groups.sender_ids_issued >= 243) THEN 0
                    ELSE 1
                END AS "case",
            groups.id,
            NULL::bigint,
            NULL::text,
            NULL::timestamp with time zone,
            GREATEST((255 - groups.sender_ids_issued), (0)::bigint) AS "greatest",
            NULL::text
           FROM public.groups
          WHERE ((groups.deleted_at IS NULL) AND (groups.sender_ids_issued >= 204) AND (ARRAY[groups.group_encryption, groups.pairwise_aead] && ARRAY[12, 13, 32, 33]))) f
     LEFT JOIN public.groups g ON ((g.id = f.group_id)))
     LEFT JOIN public.devices d ON ((d.id = f.device_id)));

CREATE TABLE public.former_credentials (
    id bigint NOT NULL,
    group_id bigint NOT NULL,
    sender_id bytea NOT NULL,
    credential bytea NOT NULL,
    last_epoch bigint NOT NULL
);

ALTER TABLE public.former_credentials ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.former_credentials_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.gid_prefixes (
    prefix bytea NOT NULL
);

CREATE TABLE public.group_descriptions (
    group_id bigint NOT NULL,
    title text,
    location text,
    labels text[] NOT NULL,
    search text NOT NULL COLLATE pg_catalog."C"
);

ALTER TABLE public.groups ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.groups_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.sender_ids (
    group_id bigint NOT NULL,
    sender_id bytea NOT NULL,
    member_id bigint NOT NULL,
    credential bytea NOT NULL,
    first_epoch bigint NOT NULL,
    stale_epoch bigint,
    roles smallint
);

CREATE VIEW public.holdings AS
 SELECT m.id AS member_id,
    m.group_id,
    m.device_id,
    m.roles,
    m.joined_at,
    m.left_at,
    m.left_cause,
    e.epoch,
    e.gid,
    e.created_at AS keyed_at,
        CASE
            WHEN ((e.epoch = m.first_epoch) OR (e.epoch = r.exchanged_epoch)) THEN 'handed_over'::text
            WHEN (e.epoch = r.acknowledged_epoch) THEN 'acknowledged'::text
            WHEN (e.epoch < GREATEST(r.acknowledged_epoch, r.exchanged_epoch)) THEN 'superseded'::text
            ELSE 'unconfirmed'::text
        END AS receipt,
    ARRAY( SELECT encode(s.sender_id, 'hex'::text) AS encode
           FROM public.sender_ids s
          WHERE ((s.member_id = m.id) AND (s.first_epoch <= e.epoch) AND ((s.stale_epoch IS NULL) OR (s.stale_epoch >= e.epoch)))
          ORDER BY (length(s.sender_id)), s.sender_id) AS sender_ids
   FROM ((public.members m
     JOIN public.epochs e ON (((e.group_id = m.group_id) AND (e.epoch >= m.first_epoch) AND (e.epoch <= COALESCE(m.last_epoch, '9223372036854775807'::bigint)))))
     LEFT JOIN public.receipts r ON ((r.member_id = m.id)));

CREATE TABLE public.installation (
    singleton boolean DEFAULT true NOT NULL,
    sealed_check bytea NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    lineage text DEFAULT public.current_lineage() NOT NULL,
    CONSTRAINT installation_singleton_check CHECK (singleton)
);

CREATE TABLE public.key_trees (
    group_id bigint NOT NULL,
    stamp bigint NOT NULL,
    sealed_tree bytea NOT NULL
);
ALTER TABLE ONLY public.key_trees ALTER COLUMN sealed_tree SET STORAGE EXTERNAL;

CREATE TABLE public.manager_keys (
    purpose text NOT NULL,
    credential bytea NOT NULL,
    sealed_key bytea NOT NULL
);

ALTER TABLE public.members ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.members_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

ALTER TABLE public.observations ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.observations_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.paces (
    group_id bigint NOT NULL,
    per_second integer NOT NULL,
    CONSTRAINT paces_per_second_check CHECK ((per_second > 0))
);

CREATE TABLE public.pending_devices (
    id bigint NOT NULL,
    public_key bytea NOT NULL,
    credential bytea NOT NULL,
    authority_id bigint,
    address text NOT NULL,
    first_seen timestamp with time zone DEFAULT now() NOT NULL,
    last_seen timestamp with time zone DEFAULT now() NOT NULL,
    rejected boolean DEFAULT false NOT NULL
);

ALTER TABLE public.pending_devices ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.pending_devices_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE SEQUENCE public.recipient_ids
    START WITH 256
    INCREMENT BY 256
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;

CREATE VIEW public.rekey_times AS
 SELECT times.id AS group_id,
    LEAST(times.scheduled, times.expiring) AS "time",
    ((times.scheduled <= times.expiring) IS TRUE) AS is_scheduled
   FROM ( SELECT groups.id,
            (groups.keyed_at + ((groups.rekey_interval)::double precision * '00:00:01'::interval)) AS scheduled,
            (groups.expires_at - LEAST(((groups.expires_at - groups.keyed_at) / (4)::double precision), '24:00:00'::interval)) AS expiring
           FROM public.groups
          WHERE (groups.deleted_at IS NULL)) times;

CREATE TABLE public.rewinds (
    noticed_at timestamp with time zone NOT NULL,
    state_as_of timestamp with time zone NOT NULL
);

CREATE TABLE public.servers (
    id integer NOT NULL,
    seen_at timestamp with time zone NOT NULL
);

CREATE VIEW public.services AS
 SELECT m.id AS member_id,
        CASE
            WHEN (EXISTS ( SELECT
               FROM public.tree_members
              WHERE (tree_members.member_id = m.id))) THEN 'multicast'::text
            ELSE COALESCE(( SELECT
                    CASE observations.resource
                        WHEN 'control'::text THEN 'control_uri'::text
                        ELSE 'observe'::text
                    END AS "case"
               FROM public.observations
              WHERE ((observations.member_id = m.id) AND (observations.resource <> 'active'::text) AND (NOT observations.quiet))
              ORDER BY (observations.failures > 0), (observations.resource = 'control'::text)
             LIMIT 1), 'none'::text)
        END AS way
   FROM public.members m;

CREATE TABLE public.sessions (
    hash bytea NOT NULL,
    user_id bigint NOT NULL,
    seen_at timestamp with time zone DEFAULT now() NOT NULL,
    expires_at timestamp with time zone NOT NULL
);

CREATE TABLE public.setup_links (
    hash bytea NOT NULL,
    expires_at timestamp with time zone NOT NULL
);

CREATE TABLE public.signature_keys (
    group_id bigint NOT NULL,
    epoch bigint NOT NULL,
    sealed_key bytea NOT NULL,
    ended_at timestamp with time zone NOT NULL
);

CREATE TABLE public.spent_sequences (
    digest bytea NOT NULL,
    next_sequence bigint NOT NULL
);

CREATE TABLE public.token_cutoffs (
    device_name text NOT NULL COLLATE pg_catalog."C",
    group_name text NOT NULL COLLATE pg_catalog."C",
    "time" timestamp with time zone NOT NULL
);

CREATE TABLE public.users (
    id bigint NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    password_hash text NOT NULL,
    role text NOT NULL,
    groups text[],
    disabled boolean DEFAULT false NOT NULL,
    known_sources text[] DEFAULT '{}'::text[] NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    last_login_at timestamp with time zone,
    CONSTRAINT users_check CHECK (((groups IS NULL) OR (role <> 'administrator'::text))),
    CONSTRAINT users_role_check CHECK ((role = ANY (ARRAY['administrator'::text, 'operator'::text, 'auditor'::text])))
);

ALTER TABLE public.users ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.users_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE VIEW public.waiting_devices AS
 SELECT p.id,
    p.public_key,
    p.credential,
    p.authority_id,
    p.address,
    p.first_seen,
    p.last_seen,
    p.rejected
   FROM public.pending_devices p
  WHERE ((NOT p.rejected) AND (NOT (EXISTS ( SELECT
           FROM public.devices d
          WHERE ((d.public_key = p.public_key) AND ((d.deleted_at IS NULL) OR (d.revoked_at IS NOT NULL)))))));

ALTER TABLE ONLY public.audit ATTACH PARTITION public.audit_linked FOR VALUES FROM (MINVALUE) TO (MAXVALUE);

ALTER TABLE ONLY public.audit ATTACH PARTITION public.audit_unlinked DEFAULT;

INSERT INTO public._sqlx_migrations OVERRIDING SYSTEM VALUE VALUES (1, 'installation', '2026-02-24 04:01:31.360313+00', true, '\x04384eb110721059f5d8b95c636899a42e1a0a463083fa5c8e6e2f9d5c90517e0cd3565bc64d86d2c43c48d34cd1f9b3', 4637502);
INSERT INTO public._sqlx_migrations OVERRIDING SYSTEM VALUE VALUES (2, 'accounts', '2026-02-24 04:01:31.365547+00', true, '\xa0119155ba8e790bda6802dd3a47fadc221ff6105d163579dc20ac289562b8d9d3abf4a1cfb310279b577384eda28a8f', 8165047);
INSERT INTO public._sqlx_migrations OVERRIDING SYSTEM VALUE VALUES (3, 'groups', '2026-02-24 04:01:31.374084+00', true, '\x3cb2deb50415018340460a5de9900de16fe03a3d5f37981a829caf79209930b92c8689e27a980a1fec51617e0fd5af32', 8066310);
INSERT INTO public._sqlx_migrations OVERRIDING SYSTEM VALUE VALUES (4, 'devices', '2026-02-24 04:01:31.382599+00', true, '\x4b45674682683ccda717f6c289ad27bcab0579b4317febdf2f28edfd2d2f55b9ae4dede7e460cf3f3fb7e260780034ee', 5953875);
INSERT INTO public._sqlx_migrations OVERRIDING SYSTEM VALUE VALUES (5, 'ways in', '2026-02-24 04:01:31.38904+00', true, '\x3a341321e28e6719770daa69d92b77c4ef73a4ab164167db04825d70d75e2dc76b70782844828a3bc4c18d43d1f79ff6', 9240713);
INSERT INTO public._sqlx_migrations OVERRIDING SYSTEM VALUE VALUES (6, 'members', '2026-02-24 04:01:31.398951+00', true, '\x2e0be44ff765a2abe59264063497a5b0ed425c93b824d81b94138262937e5c5755631b19c297eae183fc3e986cfa4e91', 8547264);
INSERT INTO public._sqlx_migrations OVERRIDING SYSTEM VALUE VALUES (7, 'channels', '2026-02-24 04:01:31.407852+00', true, '\xbf140065087cbf91261360a73130647d0171f730e14adf984fab8b23b53196cef1b17194eff3ba8a8e14d1f29837b74b', 4619936);
INSERT INTO public._sqlx_migrations OVERRIDING SYSTEM VALUE VALUES (8, 'delivery', '2026-02-24 04:01:31.412712+00', true, '\x1a08c2d05165903df8115c1a53db075bf66e7b58f2ab4c28ee5416b69be08ca053b5504d3e485019a3c12f09131cde35', 12720005);
INSERT INTO public._sqlx_migrations OVERRIDING SYSTEM VALUE VALUES (9, 'audit', '2026-02-24 04:01:31.426363+00', true, '\x333bc493893490376f76ee85785e1c3754d9c2e64053a6e9f3e54f10138232c0442ea7ec8650cbb881a8e033b329ee29', 6071520);
INSERT INTO public._sqlx_migrations OVERRIDING SYSTEM VALUE VALUES (10, 'findings', '2026-02-24 04:01:31.432673+00', true, '\x425b91bb8276315f5986a39262823b3d658bf3a052427a1048d369b7bef59ea3dae0fe32335bd9c4d56c895ac284a50a', 8356600);

INSERT INTO public.access_tokens OVERRIDING SYSTEM VALUE VALUES ('\x8c6cd9053c9c61845336e08019cdec23a2b0c97944af8617a6058ac2213027d3', 871801, 871799, '\x01b24555', '2026-02-24 04:01:33+00', '2089-07-11 07:34:53+00', true);
INSERT INTO public.access_tokens OVERRIDING SYSTEM VALUE VALUES ('\x4d4e5a836e68fdfa61222f2546209424cb17b84d68cd02967c9a7bcde1af1d8d', 871807, 871799, '\xfebe4bb5', '2026-02-24 04:01:35+00', '2089-07-11 07:34:55+00', true);
INSERT INTO public.access_tokens OVERRIDING SYSTEM VALUE VALUES ('\x4d14b149399cf0af0ffe740094ae1ba8a803230195892325f795feb0c9187c70', 871815, 871799, '\x59ab9a56', '2026-02-24 04:01:37+00', '2089-07-11 07:34:57+00', true);

INSERT INTO public.announcements OVERRIDING SYSTEM VALUE VALUES (871799, 871802, 'coap://239.1.2.3:5690/ace-group/blinds', '{"\\x54020001000000019b3901079c8dcf4510000200ffe7163f9277ca524c65c0335cecaa5566658b678cf42ee1c8f1c070330031a6b67f0c72bb17ba8ed6c1d7cbcc49407d92a681b976c71a36b67d180464b1658c1572ed06403c8c9b7c3193ab786341d45e3118aa5f24110f28ce210d57852b7a3ee4be88758cddb40b0695af4bcc10a9196f54bfbd191ae742f17d3c95bed1a86515faf13c27ec2f083362b302e5c8ebc647491dee62d1fb25573507476456ba237af6eb8ed482ffc8f9899288a54b024bc630a39b7c7997812233b8371cd9bbb2cb80cbba5503aab674a0662f6163229a1bdc"}');

INSERT INTO public.api_tokens OVERRIDING SYSTEM VALUE VALUES (1, 'bootstrap', '\x437df7352626e9625d782849a39a585fb0d393993d3d4ad364ba66e250cd4f6a', '2026-02-24 04:01:31.901708+00', 'administrator', NULL, 'system', NULL, '2026-02-24 04:01:32.022567+00', NULL);
INSERT INTO public.api_tokens OVERRIDING SYSTEM VALUE VALUES (871799, 'monitoring', '\xfd69a0f422ac7b7d8b4a3be314763847f7ec134db3108ddb62ac740ee1ddde77', '2026-02-24 04:01:32.952776+00', 'auditor', NULL, 'token:bootstrap', '2026-05-25 04:01:32.952776+00', NULL, NULL);
INSERT INTO public.api_tokens OVERRIDING SYSTEM VALUE VALUES (871800, 'withdrawn', '\xca029e89f69f130a752834df2a390bf0845aba5b77399b4b2ee7d875e927264c', '2026-02-24 04:01:32.957693+00', 'operator', NULL, 'token:bootstrap', '2026-05-25 04:01:32.957693+00', NULL, '2026-02-24 04:01:32.962672+00');

INSERT INTO public.audit_chain OVERRIDING SYSTEM VALUE VALUES (true, 0, '\x', 140, '\x7a1fab4a25407c6602878b240894c49f3bcdb9a9e6152e3bd7b79a9eb01a8e6d', '\xc58ff0250e710c17fc8de1f2bcd018c5179136d3a5b79a98de028ed771c6cd20');

INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (1, '2026-02-24 04:01:31.563407+00', 'system', NULL, 'setup.offered', NULL, NULL, '{}', '\xdc1ee86fb01c0d50021ea7913c1eaaa313d42752bf6a8ee7875babdec44ee79b', 1, '\xb1d3e79f17468d7b0162801b690d5cedd1de53402f521029bf77ad80b5b837bf');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (2, '2026-02-24 04:01:31.903719+00', 'system', NULL, 'token.created', NULL, NULL, '{"name":"bootstrap"}', '\x00ca4da6c97a35eb71de175a38a0f772346642d99756ca98a6464f81d6c080eb', 2, '\x913f37e10eea989564bd0658f588872e4a844c0d877907d608267cc7ee29e6ae');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (3, '2026-02-24 04:01:32.043408+00', 'token:bootstrap', '127.0.0.1:35876', 'group.created', 'rewound', NULL, '{}', '\x09c115f4ea96504e87f34caaf243d1252d7628912f4597f3ebbd590f0783e3a8', 3, '\x54d118e0480da96370ce6e838f5d7bd680047c2d3271368c150dfa7c40eff0a1');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (4, '2026-02-24 04:01:32.081945+00', 'token:bootstrap', '127.0.0.1:35888', 'group.rekeyed', 'rewound', NULL, '{"cause":"operator","epoch":1,"gid":"f7040001"}', '\x6a824c2ca6fd129b60fd41a0e2c81c9c9523a464323a6d39be8d99d0bb836fdc', 4, '\x3e98b7f155ff4093ff15090d01bdfb6d4fe2e0fa8ff339dd5cf53a135e9a2fe3');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871799, '2026-02-24 04:01:32.330724+00', 'system', NULL, 'group.rekeyed', 'rewound', NULL, '{"cause":"rewind","epoch":65540,"gid":"9c8dcf32a60000"}', '\x27e5654ae1bce4851c028f8111f0e9cc4f2222162fbd9abaa1219ebdb07e73a8', 5, '\x98286ea35cb1ae97e6cee8c788d3159375d041d8ef89588a51b0a841af094169');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871800, '2026-02-24 04:01:32.331859+00', 'system', NULL, 'database.rewound', NULL, NULL, '{"groups":1,"state_as_of":"2026-02-24T04:01:32.081945Z"}', '\x1b25711f3ef9859b1d6a97be3877ecc0c18ec0203ee9939e798e4e6bf1216ab5', 6, '\x31bb41e4fe3b7acebb6887791d1ce1e29ff0112c2eeaec51c182fd5a51316ee8');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871801, '2026-02-24 04:01:32.694007+00', 'token:bootstrap', '127.0.0.1:35926', 'authorization_server.added', NULL, NULL, '{"audience":"gm","issuer":"campus","name":"campus"}', '\x4302851379b318317c5ad5b775dca5823e970bcdb793b96afc9104dd41803fab', 7, '\x35b5dd0215e0006a665bee050eb9f5b63018494ffed1212a54ee1b910d7f00c6');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871802, '2026-02-24 04:01:32.720364+00', 'token:bootstrap', '127.0.0.1:35928', 'group.created', 'lights', NULL, '{}', '\x08274f53691e378f6476bc89fc751a73a20ca5d3f57f4dd2eda890092cac8c2b', 8, '\xd0d8d9b70b05fafd9d4e6086151c21754f109f6f7646e37015874013f3b37500');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871803, '2026-02-24 04:01:32.764624+00', 'token:bootstrap', '127.0.0.1:35942', 'group.rekeyed', 'lights', NULL, '{"cause":"operator","epoch":1,"gid":"9c8dcf34280001"}', '\x6274158b971bbce1ef8861b3dd2ef0b992fe72066ba3d0d35e2751d24b1aae95', 9, '\x9b80933f49cd81518122d787ecdb175aca336d9ec5945204cf7f9802b5a78ef5');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871804, '2026-02-24 04:01:32.856324+00', 'token:bootstrap', '127.0.0.1:35954', 'user.created', NULL, NULL, '{"name":"admin","role":"administrator"}', '\x5f4de2fbff17f3bca4b5abf13305af504dda022f399bc9a71b83fb8ced75907b', 10, '\xc2f3ecb99c797fb5f87be693739bc0474341aaf6b2c942068043613ad59198ac');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871805, '2026-02-24 04:01:32.9016+00', 'token:bootstrap', '127.0.0.1:35970', 'user.created', NULL, NULL, '{"groups":["lights"],"name":"caretaker","role":"operator"}', '\xd804ea1a01c1ca25f276d96e3dc71b8bb3b59a6d8e8d69b0d8db55bbaeb59720', 11, '\x0e51e2ed8a3abe716818f52ae6a09172cb8789e92b038fb4e3f2a7e2cef0ad02');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871806, '2026-02-24 04:01:32.944505+00', 'user:admin', '127.0.0.1:38843', 'login.succeeded', NULL, NULL, '{}', '\x1abe4afa11205c444e465ce404626e3989c209c7d7988bdbaf592bc137e94dd7', 12, '\x9ba2c30688b1d051ef38fae7032bf6666e636a63bd6b7607f7e250d7671a6a62');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871807, '2026-02-24 04:01:32.954295+00', 'token:bootstrap', '127.0.0.1:35986', 'token.created', NULL, NULL, '{"expires_in":7776000,"name":"monitoring","role":"auditor"}', '\x5874bac1d16533a5cfe7ee1b99baf93fdbead2cd5ad990a54070fa2b6428297d', 13, '\x9418a07c988f4198b03cfa22ac0dc1610cc619a74bbcc5545b810c3cee896520');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871808, '2026-02-24 04:01:32.959316+00', 'token:bootstrap', '127.0.0.1:36000', 'token.created', NULL, NULL, '{"expires_in":7776000,"name":"withdrawn","role":"operator"}', '\xf0030bf6a442dceb1a048157f3d6143cf1b388426576c02d9e9ef76c55d3be05', 14, '\xe86dfa3e58c7cc61700ab9df66bf6789f616b8c96c01b9e40ef2969a1b95b14e');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871809, '2026-02-24 04:01:32.964274+00', 'token:bootstrap', '127.0.0.1:36014', 'token.revoked', NULL, NULL, '{"name":"withdrawn"}', '\x229c332c407a695a5710b7973d74b3c7a019c978f52b3a2d53b68351b6c4f839', 15, '\x1754849f4d2ca914ff56012884acc3e28e9d03da27adad35124bd852deadfc5f');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871810, '2026-02-24 04:01:32.998133+00', 'token:bootstrap', '127.0.0.1:36024', 'device.enrolled', NULL, 'member-edhoc', '{"fingerprint":"d6a50d4ed56ad823"}', '\x68ee19480c1c637f3d0a39b9a11ce3c669c7dde474565291211523e05fe8d4f6', 16, '\xcdaa8041182448b53d0b4d6bd171a235e2ecde828c1cf840310dfa07f8bc532c');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871811, '2026-02-24 04:01:33.018981+00', 'token:bootstrap', '127.0.0.1:36032', 'grant.set', 'lights', 'member-edhoc', '{"roles":["requester","responder"]}', '\x2ba02395f3f1f56902a18368ecdd90da266165958a82434ff464caa1d3b1c68c', 17, '\xbfb5f13b86d94178b5449222eda273e36dae0d0f94814c92dfed964cee30d490');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871812, '2026-02-24 04:01:33.061299+00', 'device:member-edhoc', '127.0.0.1:42672', 'channel.opened', NULL, 'member-edhoc', '{"origin":"edhoc"}', '\x0f67e36fef8ef086857973cfd050e80e82293ecb824d10e7587793e0d926042a', 18, '\x007f7c3c452c3d34e0ea83de4ace8a10fe4f9a8218b392c32d8c62723f5e2e2a');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871813, '2026-02-24 04:01:33.097144+00', 'device:member-edhoc', '127.0.0.1:42672', 'member.joined', 'lights', 'member-edhoc', '{"epoch":2,"fingerprint":"e0292b56d928b1b4","roles":["requester","responder"],"sender_id":"01"}', '\x9167deb56b0a649240b920450196f374278a13994654c643bd13a397fbe759e3', 19, '\xf6d3b5db5405869cccc048c04221cbf81c050e83e96ca99eeecaff4afd23246e');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871814, '2026-02-24 04:01:33.097144+00', 'device:member-edhoc', '127.0.0.1:42672', 'group.rekeyed', 'lights', NULL, '{"cause":"join","epoch":2,"gid":"9c8dcf34280002"}', '\x85954bcdeedae419d0e91a925e92bb457f1a5506304e2497c000719974f9704e', 20, '\x3a011f8ae0fbcce06d9d2962e4c28472a9c21acf34d442b4118135f80ac515e3');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871815, '2026-02-24 04:01:33.144898+00', 'token:bootstrap', '127.0.0.1:36052', 'device.enrolled', NULL, 'member-psk', '{}', '\x7f3def6abcea37f53bf22aa8d335aec1328de01b69c6ad5a0a3d74c93f9931ca', 21, '\x6e807b474345adee7af990c3b75105cd5b85b3c343ccf8814f2f52111ed46087');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871816, '2026-02-24 04:01:33.162136+00', 'token:bootstrap', '127.0.0.1:36058', 'grant.set', 'lights', 'member-psk', '{"roles":["requester","responder"]}', '\x8b82cdfcd8b753d23a7aa087166a4ab3ed0fcd6e08c95b98dd6174cc4c1d0162', 22, '\xdcb52c44b4cd71de1f8274df33352ee4f98cfc26f7e7c84d728ab36325b9efe0');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871817, '2026-02-24 04:01:33.702564+00', 'device:member-psk', '127.0.0.1:37344', 'member.joined', 'lights', 'member-psk', '{"epoch":3,"fingerprint":"b294583896e9bdc7","roles":["requester","responder"],"sender_id":"02"}', '\xcb82a18ad0529d71748e8b65969c68ca64a65e676280205d3a13edba8969cc59', 23, '\x2323396377407a54c58ac9be71780714e9912b01fd15ee6519166033671b1000');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871818, '2026-02-24 04:01:33.702564+00', 'device:member-psk', '127.0.0.1:37344', 'group.rekeyed', 'lights', NULL, '{"cause":"join","epoch":3,"gid":"9c8dcf34280003"}', '\x553daef3bf2e162f6444070692195bcb534790374a487430a54d245ef6c21c0d', 24, '\x67a963b2183d4eddf9abe6b9d98bb5641219ead937a0fa16dbeba810df440c19');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871819, '2026-02-24 04:01:33.773255+00', 'device:member-token', '127.0.0.1:39651', 'device.enrolled', NULL, 'member-token', '{"server":"campus"}', '\x4b2c6982fff4b84fa5f080e9b55f88e0483b28646774fb248f049af80503d9cb', 25, '\xed54a87b07e1141d2fa96907a95aacfe8d3a39b094f99bf957dc848d3152bf7d');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871820, '2026-02-24 04:01:33.782811+00', 'device:member-token', '127.0.0.1:39651', 'token.accepted', NULL, 'member-token', '{"exp":3771905693,"scope":{"lights":"requester, responder"},"server":"campus"}', '\x71b876794ecd29201ae40ad31add7bba67122d4f06d9aefa5db5141384882fe2', 26, '\x6633d6459a563d8851bb93107396a906198c842844d47ff1ac8bb634cfdaa3a1');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871821, '2026-02-24 04:01:33.795488+00', 'device:member-token', '127.0.0.1:39651', 'channel.opened', NULL, 'member-token', '{"origin":"token"}', '\xa7e400487460db4fbcf7a52532b19c317d86b0793a47dcc89bdfb2b9a98561e3', 27, '\x83842aea1c1937fe36a7a3306ffd0e83e286a23bc0f2617e5ca7601186073800');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871822, '2026-02-24 04:01:33.824334+00', 'device:member-token', '127.0.0.1:39651', 'member.joined', 'lights', 'member-token', '{"epoch":4,"fingerprint":"a456a84a817f7024","roles":["requester","responder"],"sender_id":"03"}', '\xe2b7c5b701b4216953eb2d2f1ac0874a0eb63f5a42b67a6ec4f5e59142c87211', 28, '\xb72b126e76d508c0f1c728d26cafcb79c955ecad88fa06c7eda6d30e73fbb315');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871823, '2026-02-24 04:01:33.824334+00', 'device:member-token', '127.0.0.1:39651', 'group.rekeyed', 'lights', NULL, '{"cause":"join","epoch":4,"gid":"9c8dcf34280004"}', '\x2536d2c2dc59d7d7f40e1a8f2f3d5cc7c0c5c2ac4670ae9fd017d12edd209c1d', 29, '\x30dc760f98030e53056bf85ae4623c95c7dafb55e86909ec3fafd09a4887828e');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871824, '2026-02-24 04:01:34.155701+00', 'system', NULL, 'channel.renewed', NULL, 'member-psk', '{"ids":false,"keys":true}', '\xce5e71e641cdb06833ce5c928c7accbfae4c35e58f6d998fc0fd682dee7b214c', 30, '\x184d76408b5569947c2eaba87a7b9c16330793a4ead6685bb96071bf7148b510');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871825, '2026-02-24 04:01:34.64261+00', 'system', NULL, 'channel.renewed', NULL, 'member-psk', '{"ids":true,"keys":false}', '\x88a72a5f3401b0b26202dd802ee8fac0b5b1d15371315c2cd562015370a91c20', 31, '\x40400296af1bdb978a6cbbc42cc0ac0ccc7671fc81484176160c00d88386cea9');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871826, '2026-02-24 04:01:34.672548+00', 'token:bootstrap', '127.0.0.1:36062', 'device.enrolled', NULL, 'member-ended', '{"fingerprint":"4daeac6ce777dbf4"}', '\x58a13dec621ab92a73349a47a76c162b3141b0975764c9461c448bafbada79ff', 32, '\xcc294ceadfaf6fbc4b08d529194ad70c4c8683e8e05420cfd54be7ae582b1307');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871827, '2026-02-24 04:01:34.698714+00', 'token:bootstrap', '127.0.0.1:36078', 'grant.set', 'lights', 'member-ended', '{"roles":["requester","responder"]}', '\x81e68d90c087866251f5309175e99745850bf5668d9b8b3bd7e6cdad7d168d7c', 33, '\xfb20373a77da873c74300441b4ace1d33952ff6a717991b33f57e67f7610a0fd');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871828, '2026-02-24 04:01:34.739466+00', 'device:member-ended', '127.0.0.1:38027', 'channel.opened', NULL, 'member-ended', '{"origin":"edhoc"}', '\xd9b67e17346c9e4b03acbee1243492cada018328a67cc4344a2c03d0d76ceb4a', 34, '\x844b8f22e1f66dc2a8317ea3510edea2303721db3243e6957d6d68db80ce648d');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871829, '2026-02-24 04:01:34.775644+00', 'device:member-ended', '127.0.0.1:38027', 'member.joined', 'lights', 'member-ended', '{"epoch":5,"fingerprint":"8a20a0fb5fdf843e","roles":["requester","responder"],"sender_id":"04"}', '\x436ea99529bd514773c2ddfadc585b25f7e88788c54d602c2f211340e2b02310', 35, '\xe26b2cef5bace5b44fb72772b7a4a41ab6c5a7398fb98429e3f6786f37d76cdd');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871830, '2026-02-24 04:01:34.775644+00', 'device:member-ended', '127.0.0.1:38027', 'group.rekeyed', 'lights', NULL, '{"cause":"join","epoch":5,"gid":"9c8dcf34280005"}', '\x63d91ae5de949821e03ecaff713f2ce20fb1bbee4ed9812b5d8d578b31426aa7', 36, '\x0bacb7272d09763b8cdca7b9ba1180defcb933181eab38803a23d95bc9a50260');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871831, '2026-02-24 04:01:34.808414+00', 'token:bootstrap', '127.0.0.1:36084', 'grant.withdrawn', 'lights', 'member-ended', '{}', '\x0d832e5cc254e0b6a49e5a41bbf01bd58c4b1f15beb08ff1210399bd8ecf3914', 37, '\x533d02591320709279aaf8c8802afc7f110385ed63236f8df623c34537da88bc');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871832, '2026-02-24 04:01:34.808414+00', 'token:bootstrap', '127.0.0.1:36084', 'member.evicted', 'lights', 'member-ended', '{"cause":"eviction","epoch":5,"fingerprint":"8a20a0fb5fdf843e","roles":["requester","responder"],"sender_id":"04"}', '\x83696fa61ff3362d4377ad02dd34a33af788d7f8f38fd1e4c90ff8663221e57a', 38, '\x1c9a94609d674121aa1bd6b77e038419b009d0456f7000e86c859c92c0b00505');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871833, '2026-02-24 04:01:34.808414+00', 'token:bootstrap', '127.0.0.1:36084', 'group.rekeyed', 'lights', NULL, '{"cause":"eviction","epoch":6,"gid":"9c8dcf34280006"}', '\x9e7e9355ba8acee2f45dcab02b1e0bc9fa90053af43cc041d32052a0f2693ae1', 39, '\x20e4f956148fadbc5f36f94d94039020daf913904e6f576936e3e4c33084d5db');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871834, '2026-02-24 04:01:34.851377+00', 'device:member-ended', '127.0.0.1:56905', 'channel.opened', NULL, 'member-ended', '{"origin":"edhoc"}', '\x1b5e9060b1cb8f0b32f1b087c3ff42679ff065a70304c7f251345e0ce0451639', 40, '\x1107653442bbdac4814dabc4cf03bb7c315970a879b8b963d5de1c30da9a4528');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871835, '2026-02-24 04:01:34.858887+00', 'device:member-ended', '127.0.0.1:56905', 'request.refused', 'lights', 'member-ended', '{"code":"4.03","operation":"GET node","reason":"Operation permitted only to group members"}', '\xae1d1ec193d1509afc5d1b60c0014086050db2184a5f30008063e436cb27a21c', 41, '\x63c3d2b8f7073b71a89f252e93cd3363b15f6528e1305ed2e05fca6b0d494703');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871836, '2026-02-24 04:01:34.899868+00', 'token:bootstrap', '127.0.0.1:36100', 'certificate_authority.added', NULL, NULL, '{"fingerprint":"fabf47548bae18dc","name":"maker"}', '\xb303667788b581465831201501be41b1bc29ca36e83d44798a089190e85ccfab', 42, '\xca4ba48da3b5c2acadf885588fe996bf9e3450ac20fb7b1a3ab9db6813918fdd');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871837, '2026-02-24 04:01:34.913324+00', 'token:bootstrap', '127.0.0.1:36112', 'device.enrolled', NULL, 'certified', '{"fingerprint":"070e63fbccba17f6"}', '\x6be1de3117b903dce6970dabc99b9dac713bf753782bda5ee204c2bc6ad6479e', 43, '\xdffe083c5e2e10dbf5d9a831d4384c05711ed6ac91897726cec144907cb0aad8');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871838, '2026-02-24 04:01:34.931695+00', 'token:bootstrap', '127.0.0.1:36122', 'enrolment.opened', NULL, NULL, '{"seconds":600}', '\x67879748b3efbf3f844babd8c62e471658d62471eac9f467bd4e8c08d465c5f2', 44, '\x07a38be12cffd22d33948808837316249ea5063b25dcd63580305e1e33e02d40');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871839, '2026-02-24 04:01:34.954645+00', 'anonymous', '127.0.0.1:36698', 'device.pending', NULL, NULL, '{"fingerprint":"c1a30b3c436de8a2","subject":"newcomer"}', '\x183d737598d0304b7c64f139d4696c6beb3f58aacc11c376eb0b7b3e99af8173', 45, '\xc907b6f5c83b7500714ebfdb3f160a2a4b91d90b7f01357870b4a30543d9d651');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871840, '2026-02-24 04:01:34.964615+00', 'token:bootstrap', '127.0.0.1:36144', 'enrolment.closed', NULL, NULL, '{}', '\xcd8936ff330df0bed90d14e2332d7a7e0482c01a045c01e6ac5e553b46f09210', 46, '\x6da8ae4f512135209e2c6a345aefb919fdc5ab0eb69ab51c939fd0ef0c8b1a41');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871887, '2026-02-24 04:01:37.042565+00', 'token:bootstrap', '127.0.0.1:36328', 'group.created', 'blinds', NULL, '{}', '\x9c585d0c115a447204d26c70cc173f16d771b6819e74a9e462b21bccbaa9872e', 93, '\xc945c3d8a95fdb2dc634a97f90affefc80e2eb2a84b40e9e1c2bc0455321e0a0');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871909, '2026-02-24 04:01:37.828084+00', 'device:lamp', '127.0.0.1:53119', 'member.joined', 'lights', 'lamp', '{"epoch":14,"fingerprint":"bb9de9fdb7456d5d","roles":["requester","responder"],"sender_id":"09"}', '\xb8657c92afebd3ea1721f3ee1e19245b4783c498f638e287b93596b34e9d2835', 115, '\x02e6b7d9ef5a3e03da7e46ceadd9a4a54924fa60fd4d132319bd24e42ea7e2b7');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871910, '2026-02-24 04:01:37.828084+00', 'device:lamp', '127.0.0.1:53119', 'group.rekeyed', 'lights', NULL, '{"cause":"join","epoch":14,"gid":"9c8dcf3428000e"}', '\x0873d53380976c2cfcbc78f22faf3c9844638c8fc048cb47161cf3dbc024ed7a', 116, '\xfb26db40c171a096a8ac6449af202b6fd66d58e4e7f85aa9da45536d3f6955e7');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871911, '2026-02-24 04:01:37.837569+00', 'device:sensor', '127.0.0.1:50702', 'device.enrolled', NULL, 'sensor', '{"server":"campus"}', '\x9f2cfecf3da1cdce922826de2a4def473b390150d53b6e7e7796642088b3cf15', 117, '\x42bd44a049b298abaa104b9147036e262c62edbc1f47228da5685ddd297dffb7');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871912, '2026-02-24 04:01:37.848079+00', 'device:sensor', '127.0.0.1:50702', 'token.accepted', NULL, 'sensor', '{"exp":3771905697,"scope":{"lights":"requester, responder"},"server":"campus"}', '\xa36dad60cd74882ab4799174cff36933a87463a5c80fc455d003b212e9388dc3', 118, '\xb25419471779dfaa89d7a8f5879b3ff28259d83ec86b4d3407874f6eca6eade0');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871913, '2026-02-24 04:01:37.856883+00', 'device:sensor', '127.0.0.1:50702', 'channel.opened', NULL, 'sensor', '{"origin":"token"}', '\x0b0ae53627332d3c7adebf7fc8ac8ebba8cfde71912bf6f31c6815b2f288fd35', 119, '\x6b2c79cbfe10425a3cf2e5a6728977d9da3a337208e05420d059128c1bfed837');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871914, '2026-02-24 04:01:37.873285+00', 'device:sensor', '127.0.0.1:50702', 'member.joined', 'lights', 'sensor', '{"epoch":15,"fingerprint":"7fc28820191d8bd5","roles":["requester","responder"],"sender_id":"0a"}', '\xfa22ececba1f6acad920beeb82e928741d80b6d1e1e637d0b1045b38e06ce144', 120, '\x9c34007b8337351f6acdc4f18e1bcb014a71cf0577c1afe31a6b43575dbdb359');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871915, '2026-02-24 04:01:37.873285+00', 'device:sensor', '127.0.0.1:50702', 'group.rekeyed', 'lights', NULL, '{"cause":"join","epoch":15,"gid":"9c8dcf3428000f"}', '\x14bf95aa008c819589e49f33d50b80f0523cc2a5d9b79a0fa0b9dffd41479411', 121, '\x2171132655cfa444022af989bda491e70d85eee415a6e69ee0f8bb7f3d1757be');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871920, '2026-02-24 04:01:38.18746+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"join","epoch":3,"gid":"9c8dcf34280003","members":7,"seconds":4.324406}', '\x6d52c2248345a96bc0e3eaf8a35db38675a9ec43512098786568c06345e7a3d3', 126, '\x4385e5e2ef11e671e5fedc0a00f0b9bb6d51b6019361c283d3c6d2243bdf3b27');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871921, '2026-02-24 04:01:38.408043+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"join","epoch":4,"gid":"9c8dcf34280004","members":7,"seconds":4.571161}', '\xa07c8d6be12aae7ba21e0034a2985cecf91b6db4cc26862741c35349d48bdca1', 127, '\x757609ff14ee662fd2063a247aa1f418548cbffced4a57c9e2047d656d267e27');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871841, '2026-02-24 04:01:34.978799+00', 'token:bootstrap', '127.0.0.1:36154', 'group.created', 'former', NULL, '{}', '\xdd7082d0b0ef0f417ba0e2d9c22f7c89a924d74acf165cb599ce4bcf220d0644', 47, '\xfd0b1b7ea86afc995564e6265fa6ebb2c30112b4bd1b8951e4836af01c2507ec');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871842, '2026-02-24 04:01:35.000691+00', 'token:bootstrap', '127.0.0.1:36164', 'group.rekeyed', 'former', NULL, '{"cause":"operator","epoch":1,"gid":"9c8dcf3cff0001"}', '\xf22514421024af39e5e445cabb0426a0c7fe19fa1eee1b173d9a18c925b9de80', 48, '\xe5398e372b76db2c02b0499084856381c6379d510a00a5cd038a3f1517e41617');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871843, '2026-02-24 04:01:35.019662+00', 'token:bootstrap', '127.0.0.1:36170', 'device.enrolled', NULL, 'scrapped', '{}', '\x2e3088812976e353a5c5b1932ea4403a777c7e94d85f01592123c4dd2313c19a', 49, '\x1861fc5361ce49eeff81fb4b0e6a7c50bf2ec337e494c42b6ec19da20b879ac0');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871844, '2026-02-24 04:01:35.048871+00', 'token:bootstrap', '127.0.0.1:36182', 'grant.set', 'former', 'scrapped', '{"roles":["requester","responder"]}', '\xc0e35ca2d6abc745e731f179a0404b422d6c9cf111f240d7035661ec8b143db3', 50, '\x8e494bc22dd8dc6e1205046ed5f42f9bc3768a3d81c5920715753fe26a9bbae6');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871845, '2026-02-24 04:01:35.544454+00', 'device:scrapped', '127.0.0.1:51548', 'member.joined', 'former', 'scrapped', '{"epoch":2,"fingerprint":"fcbb498d89e031fe","roles":["requester","responder"],"sender_id":"01"}', '\x537bfd7235b615c0173dc663ea1502629ab1cba2ab4806e5966eb841115296bd', 51, '\x13586b31b27e8cf074c8ea69edb0fd56596ccf1e465ace1791ee2fea99a44fe9');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871846, '2026-02-24 04:01:35.544454+00', 'device:scrapped', '127.0.0.1:51548', 'group.rekeyed', 'former', NULL, '{"cause":"join","epoch":2,"gid":"9c8dcf3cff0002"}', '\x13e886233382cf25a68bfd80d693a1c09f4a131bec272024d15c6813c8aee472', 52, '\xcc3a1c90e2e91d4a8f31d623066821159d5e964f47ecbc28d4508efa0cba6634');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871847, '2026-02-24 04:01:35.570156+00', 'token:bootstrap', '127.0.0.1:36202', 'device.deleted', NULL, 'scrapped', '{}', '\x01339d0a6d560ceda0fb29be38038317af82650a8df45162d52ad07e583deab6', 53, '\x628ed18b30d355785ac379183602ec4b30033f2478d0ede894a9edff5d114bce');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871848, '2026-02-24 04:01:35.577344+00', 'token:bootstrap', '127.0.0.1:36202', 'grant.withdrawn', 'former', 'scrapped', '{"cause":"device_deleted"}', '\xb85b166314bf17e2b62e50253c35d4117c491b92c36497dcaa81ed7ab9954ceb', 54, '\x1039d56c1ef886fb6cc09b0c5a5260c0b351fd6d523889900ce605288ddd0cf2');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871849, '2026-02-24 04:01:35.577344+00', 'token:bootstrap', '127.0.0.1:36202', 'member.evicted', 'former', 'scrapped', '{"cause":"device_deleted","epoch":2,"fingerprint":"fcbb498d89e031fe","roles":["requester","responder"],"sender_id":"01"}', '\xd98cc1537504d36c512a5f583959452aea68bf3f7ecdd4641209dfaacaef64fa', 55, '\xaa5c8750809791bf35e9a6423e09c4c19533455d7a80f412e4187fe693771ad9');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871850, '2026-02-24 04:01:35.577344+00', 'token:bootstrap', '127.0.0.1:36202', 'group.rekeyed', 'former', NULL, '{"cause":"device_deleted","epoch":3,"gid":"9c8dcf3cff0003"}', '\xe14bd7ef2710fab218896fc5aa46353cd9f16b413d9ea97028dde12f5785f330', 56, '\x17653a5b843c0a028d9df787aa918e79bade5a3fcf131e6c66281472351ada6d');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871851, '2026-02-24 04:01:35.594755+00', 'token:bootstrap', '127.0.0.1:36214', 'group.deleted', 'former', NULL, '{}', '\xaa1b87709deace59b829111da15aa044e4dc05eb72156ccd765b7bb7f7022d22', 57, '\x1aca46a4f2af65575172efd0e146c61583e9867cf5d2818fa0c599da747f7954');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871852, '2026-02-24 04:01:35.614412+00', 'token:bootstrap', '127.0.0.1:36220', 'device.enrolled', NULL, 'stolen', '{"fingerprint":"1c75fac8f7a70f23"}', '\x433912543f8d4390faa809c5d8f4755cbe27f87a947925f10ddfe18afd03aec3', 58, '\x2d705eb793c8e6bc41fa4b887543647cee6da084cc997bfe9620faf5b1dd964a');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871853, '2026-02-24 04:01:35.644601+00', 'token:bootstrap', '127.0.0.1:36228', 'grant.set', 'lights', 'stolen', '{"roles":["requester","responder"]}', '\xea823f6796a22e758490b9523f61c66bd4b401adc825757b69f45f1901450123', 59, '\xe91d9d513f0073d0fe264ce8f9949cb6387d8f8b49ec5ee981b9d3d3c6e83549');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871854, '2026-02-24 04:01:35.664082+00', 'token:bootstrap', '127.0.0.1:36246', 'device.enrolled', NULL, 'evicted', '{"fingerprint":"d1918b32b86ca652"}', '\x1b306d63aed4bfca61b61be409776ed368a150b4dd3495a9f64126fcb031651b', 60, '\x3f3c7f425147f8c3d4261c77eb8ff89926201656c3244c4837f0cb5ecea981c2');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871855, '2026-02-24 04:01:35.687554+00', 'token:bootstrap', '127.0.0.1:36248', 'grant.set', 'lights', 'evicted', '{"roles":["requester","responder"]}', '\x66d96fd6c7fd82c5b2cbb40bdb23cdffe9a1eb6b8a85e6e413b26161385eadb6', 61, '\x0eeb07f31296ee60385dae97452381416df66c550b37800ac448b2821e70b22a');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871856, '2026-02-24 04:01:35.714089+00', 'device:stolen', '127.0.0.1:36149', 'channel.opened', NULL, 'stolen', '{"origin":"edhoc"}', '\x0ab50c2b65b2fcbe9fc9895399a617abdb18e061f38c40500284430434ae75b2', 62, '\x5a7f0158507d8eda91b747b054bf334ab5f2fa07686550fc4751d7cbc6c1970e');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871857, '2026-02-24 04:01:35.728512+00', 'device:stolen', '127.0.0.1:36149', 'member.joined', 'lights', 'stolen', '{"epoch":7,"fingerprint":"ef92ce94a2e7b1d2","roles":["requester","responder"],"sender_id":"05"}', '\xfd07f72e582b488172c473ae1914d1a29211041a7dab21fd8f772536d5460d78', 63, '\xf016b61bd59c48cd70737ee716b1ddadaca04c9b699877471da503c6ccd82a09');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871858, '2026-02-24 04:01:35.728512+00', 'device:stolen', '127.0.0.1:36149', 'group.rekeyed', 'lights', NULL, '{"cause":"join","epoch":7,"gid":"9c8dcf34280007"}', '\x377ee45649c97c8515616a3ffe611845c4504fbd63481f5ea9acfd8f2a3b7e20', 64, '\xf9cc9cec5ea9c437791c2441f76a74c5ec02cb2870d315e292e40c5954be4e92');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871859, '2026-02-24 04:01:35.744753+00', 'device:evicted', '127.0.0.1:43418', 'channel.opened', NULL, 'evicted', '{"origin":"edhoc"}', '\x23fc5d2f1e2c394de02296a25758a2e9ee5103f4ce269c6adeccc6514986cb87', 65, '\x2704bb6eb72e88678ade760cda538957239fb47be1cfa1e4165849bbd5c16a6e');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871860, '2026-02-24 04:01:35.76413+00', 'device:evicted', '127.0.0.1:43418', 'member.joined', 'lights', 'evicted', '{"epoch":8,"fingerprint":"85ef4ac2e04668d1","roles":["requester","responder"],"sender_id":"06"}', '\x9813d90237fd2328bf2871d8e08e31b16d3a7073c510b644c3b81289dd151b04', 66, '\xfda6505d8c5f670fee72eba26b475817f5eeb27387720c89d864adba4eed9239');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871861, '2026-02-24 04:01:35.76413+00', 'device:evicted', '127.0.0.1:43418', 'group.rekeyed', 'lights', NULL, '{"cause":"join","epoch":8,"gid":"9c8dcf34280008"}', '\xc09f97b548190633edfbf096fcd1ef5bdc3c55c0b389d8680ccdb11b081fea50', 67, '\xbb7d9b577a9e12bba0ce6d8ec38bb583e5d7c0056206dc24fe4c42b9c03f3a00');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871862, '2026-02-24 04:01:35.780316+00', 'token:bootstrap', '127.0.0.1:36260', 'device.revoked', NULL, 'stolen', '{"cause":"device_revoked","fingerprint":"1c75fac8f7a70f23"}', '\x6a6bf67c36fa13ade8629210d7e749b9a4775b36785c5c62dde180cdf4651f35', 68, '\x3e9cfbf621d556562e632858eaaf455deb86194e49996684ad749b68b0000841');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871863, '2026-02-24 04:01:35.788038+00', 'token:bootstrap', '127.0.0.1:36260', 'grant.withdrawn', 'lights', 'stolen', '{"cause":"device_revoked"}', '\x4e59e9e2e272b92bfd9160100e6dc777e8a48bbaf2bc28281dc2e025d4b5fe3e', 69, '\xb6cf4e1bc818653f6bd3f43be51d0f9b7a93e2768d41e18932847c0816b81fed');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871864, '2026-02-24 04:01:35.788038+00', 'token:bootstrap', '127.0.0.1:36260', 'member.evicted', 'lights', 'stolen', '{"cause":"device_revoked","epoch":8,"fingerprint":"ef92ce94a2e7b1d2","roles":["requester","responder"],"sender_id":"05"}', '\x332039fd83eaf9eb0991dbf5e3ecb5f201cce7b44d3f0e97717e898201dd9280', 70, '\x432f2a6b6e9e8ec52ca7a50dc0ddb81a18203a6bc2a29700a7123827c931b573');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871865, '2026-02-24 04:01:35.788038+00', 'token:bootstrap', '127.0.0.1:36260', 'group.rekeyed', 'lights', NULL, '{"cause":"device_revoked","epoch":9,"gid":"9c8dcf34280009"}', '\x4110dd9a86646e0cae582bd9e6e15e945dcfe55dc40aded50a49556d815d85b5', 71, '\xec069f99c23507711b93d0f507d9cd7550b4df40fedf2ae449b6808f814c8bec');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871866, '2026-02-24 04:01:35.81258+00', 'token:bootstrap', '127.0.0.1:36262', 'grant.withdrawn', 'lights', 'evicted', '{}', '\xdc50b987ea9c6d36604f05e8b6d2898c988c0c0a58df5c5d06e7f7120ff630ca', 72, '\x16263d18f42f2b4a86aef753b5f585a9799a0b8cedfe4b5d1b0e5c2dcd502ca5');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871867, '2026-02-24 04:01:35.81258+00', 'token:bootstrap', '127.0.0.1:36262', 'member.evicted', 'lights', 'evicted', '{"cause":"eviction","epoch":9,"fingerprint":"85ef4ac2e04668d1","roles":["requester","responder"],"sender_id":"06"}', '\x21cec9b56b80ce5e72b93115e3e6d31cf953996e49565d7a2d67830748766c2f', 73, '\x7d9daba1091377003a4fb3b53ace45481282b42dddbcddaad14c3be9880278fd');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871868, '2026-02-24 04:01:35.81258+00', 'token:bootstrap', '127.0.0.1:36262', 'group.rekeyed', 'lights', NULL, '{"cause":"eviction","epoch":10,"gid":"9c8dcf3428000a"}', '\x69b22846070a7360693cab2afed3c03a555e353ed985d331cea700d984a74ed6', 74, '\xdd9a31a1717b6a0b3edc9ddebb3344567e13c0e5fdb2dd268ecbd188ecd93cce');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871869, '2026-02-24 04:01:35.842491+00', 'device:visitor', '127.0.0.1:51269', 'device.enrolled', NULL, 'visitor', '{"server":"campus"}', '\x41bc00313825fee9241a635d1c383478d1307415afa91b7872f0e531aafa94e0', 75, '\xff013c43425931b56c775498b18be3de3ee624623ddf531f5a5d997336bbecf7');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871870, '2026-02-24 04:01:35.847438+00', 'device:visitor', '127.0.0.1:51269', 'token.accepted', NULL, 'visitor', '{"exp":3771905695,"scope":{"lights":"requester, responder"},"server":"campus"}', '\x191311d77157092f662d61faf396bdfd41d1de919d701f6af16a85b98c1c6e1d', 76, '\xf308f6e059071cb8512e167201bce1b328a5ec71fa6be2eb644c5bc46d66785c');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871871, '2026-02-24 04:01:35.85234+00', 'device:visitor', '127.0.0.1:51269', 'channel.opened', NULL, 'visitor', '{"origin":"token"}', '\x95e7f77a14bdde8bfeee507030abeaef28780b81e04104a3994d31460886fa22', 77, '\xdeb70ce80dcf320a2d2411f42c5b3af467066d443c395c263e8d3504312232b2');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871872, '2026-02-24 04:01:35.869454+00', 'device:visitor', '127.0.0.1:51269', 'member.joined', 'lights', 'visitor', '{"epoch":11,"fingerprint":"79a14a9a43a694d9","roles":["requester","responder"],"sender_id":"07"}', '\x49592036b807af3543d00fd8c9b9c0dda1d23bdaab91c1589ce9a821268358c2', 78, '\xd8bc7e8bb59610b1a00a132c40894b9a9e4491d25bfcae8ef91bcc98c4c5568f');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871873, '2026-02-24 04:01:35.869454+00', 'device:visitor', '127.0.0.1:51269', 'group.rekeyed', 'lights', NULL, '{"cause":"join","epoch":11,"gid":"9c8dcf3428000b"}', '\x08679e9c691b72d15789440692bd8f8b29f4b1efac6992d979a8f9e55f5b5af6', 79, '\x52820132f15ae6af5b0ba94d9540447122f72766a7758d36e10906183e7924e6');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871874, '2026-02-24 04:01:35.88757+00', 'token:bootstrap', '127.0.0.1:36264', 'grant.withdrawn', 'lights', 'visitor', '{}', '\x6cd5ec9d628209df595549989fbc129f4cb43ada55a1176f6cf91bdb3f1e0926', 80, '\xfe3d9cdd41273fe6922caa16ba99e9e53690338953a00603d903a46ef309bef5');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871875, '2026-02-24 04:01:35.88757+00', 'token:bootstrap', '127.0.0.1:36264', 'member.evicted', 'lights', 'visitor', '{"cause":"eviction","epoch":11,"fingerprint":"79a14a9a43a694d9","roles":["requester","responder"],"sender_id":"07"}', '\x3b9fe393249eea0b9941107729d9a84d5123eed56feac3b4ce73e4e09694ca8d', 81, '\xdd3d83237062bc54b7a8976f62d5440a110c947bcdaef045911bc8dc39ecf747');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871876, '2026-02-24 04:01:35.88757+00', 'token:bootstrap', '127.0.0.1:36264', 'group.rekeyed', 'lights', NULL, '{"cause":"eviction","epoch":12,"gid":"9c8dcf3428000c"}', '\x12f7bcce6d8af5c6501f44732a4e785bbaccfe99ecb7f7e878bf3a2ea31cd519', 82, '\xdaf19064271ecc35cc3e721c3066aa960bf48bb165531e8af0d8ccc7bc951f1e');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871877, '2026-02-24 04:01:35.89884+00', 'token:bootstrap', '127.0.0.1:36266', 'group.created', 'small', NULL, '{}', '\x4c93cf1e39cfcf80e9956c7c2e6903463ed57a7ccf0c0da97bf1889af94da04b', 83, '\xe8bc425a5b1a84a2801a428d5efdb3ceeb5de10b48bb37cd892130149fc43854');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871878, '2026-02-24 04:01:35.920519+00', 'token:bootstrap', '127.0.0.1:36274', 'group.rekeyed', 'small', NULL, '{"cause":"operator","epoch":1,"gid":"9c8dcf40980001"}', '\x5fa55d831623fb668a08aafa68a0fd8d75686b42061619ca1091a18ddecbfa4d', 84, '\xf520e4adaf1513064f1944a97da557465d27ea6bb27c90cd2ada4bd78291f5ff');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871879, '2026-02-24 04:01:35.934395+00', 'token:bootstrap', '127.0.0.1:36288', 'device.enrolled', NULL, 'meter', '{"fingerprint":"d3552b27c96e00bf"}', '\xb3135f936ff36b38228a61e1b78bc001bb8c31e267521ec5eea1edd870856b47', 85, '\xf985eb71a1d5bff71f2708fb2d6fb2f0c2f20a51016d63531e0659cd1780ce20');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871880, '2026-02-24 04:01:35.952452+00', 'token:bootstrap', '127.0.0.1:36304', 'grant.set', 'small', 'meter', '{"roles":["requester","responder"]}', '\x50b0af1857c1a95dfdba238cceed410fdc65d3f28f062f5530c1b8e2225ec555', 86, '\x369772c4dd14062a9324acf26340ab8524839fec7ebaf2426a9d25efd8a1f1a4');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871881, '2026-02-24 04:01:35.976483+00', 'device:meter', '127.0.0.1:47508', 'channel.opened', NULL, 'meter', '{"origin":"edhoc"}', '\x3dd5d40ae73a8745434a3175cf48c5d98c68c78d0339e768dd41b59d289421c4', 87, '\xc2b35d42d022c54cd6c19df53306b60bb257cb31b7e578c0122270df93366d1f');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871882, '2026-02-24 04:01:35.98944+00', 'device:meter', '127.0.0.1:47508', 'member.joined', 'small', 'meter', '{"control_uri":"coap://127.0.0.1:47508/node","epoch":2,"fingerprint":"36d2d120daf55a9d","roles":["requester","responder"],"sender_id":"01"}', '\x9e3bc2428604c6897145ae12b893728ac73436c7f3cf9654c40721d1d6f3a56e', 88, '\xaefe455bd9574128753b4bb6e69f56fd0d3c87c4b5610826aab0947ab9400c7a');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871883, '2026-02-24 04:01:35.98944+00', 'device:meter', '127.0.0.1:47508', 'group.rekeyed', 'small', NULL, '{"cause":"join","epoch":2,"gid":"9c8dcf40980002"}', '\x7bbdc0bc91e5102a5a75b6a4e37c753849e21fd707d24f14a5575116310074b7', 89, '\xfab45c1459930c6af9f433e281d5b5c8b4c06d2c40bf5643ce1e681a62898165');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871884, '2026-02-24 04:01:36.018366+00', 'device:meter', '127.0.0.1:47508', 'member.credential_replaced', 'small', 'meter', '{"epoch":2,"fingerprint":"5fc75aad13a304ad","roles":["requester","responder"],"sender_id":"01"}', '\x9ca7379cfa6edd8baf02044381ebe3712ce31e9152222d4feb7f80d257a9fd29', 90, '\x4122659e7d1b560610f196855ce9c336c3efce09b78748242d4ab780077a6d90');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871885, '2026-02-24 04:01:36.033501+00', 'token:bootstrap', '127.0.0.1:36308', 'device.enrolled', NULL, 'valve', '{}', '\x764104bc964b9cb4cea06d959c47e2ec1d7d9af1ee5d112a76ef139a0f0f7fa0', 91, '\xdde77de84cfa3d59101e65d65b663bd5deeaf5d7fa7283fafe7a51646f9daa0f');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871916, '2026-02-24 04:01:37.893343+00', 'device:observer', '127.0.0.1:15684', 'channel.opened', NULL, 'observer', '{"origin":"edhoc"}', '\xefb2c40c7c2e9e6a5449af76248ed5eb08ee9095a46b6fb1df60e26012153367', 122, '\x6c3f6459956702ff7d152f3a9b590f964770496801a65d1eecda1f94438f1ea1');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871917, '2026-02-24 04:01:37.917632+00', 'device:observer', '127.0.0.1:15684', 'member.joined', 'lights', 'observer', '{"epoch":16,"fingerprint":"9883716814c2f066","roles":["requester","responder"],"sender_id":"0b"}', '\x0b73360bf9d46158157d4af628b7949197a6c5eaa9e444b8c3b6f89bdf95afc7', 123, '\xd460e36ebaaf6bcb83e1582522f0abd6bc7d08b55e52c4b50b98ebf46ac3befc');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871918, '2026-02-24 04:01:37.917632+00', 'device:observer', '127.0.0.1:15684', 'group.rekeyed', 'lights', NULL, '{"cause":"join","epoch":16,"gid":"9c8dcf34280010"}', '\x3b7836032da9ea4ad770908ee4706060ff49d5c0c33d20d20f1a641c497143c8', 124, '\xb3cc14a52bf2e8931d3948295655b5ae1eee7cbe3645fe741b1ec5f33c2171f8');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871919, '2026-02-24 04:01:37.993165+00', 'device:member-edhoc', '127.0.0.1:49613', 'channel.opened', NULL, 'member-edhoc', '{"origin":"edhoc"}', '\xafc0cde49ccc184d292e4ce03dbd824dd826bcadda0b90b6856cbe7e19b121aa', 125, '\xa7dcf133c672f84a19b866b9b0ebb1df783807c615d2818ccb890f27f4b03c99');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871886, '2026-02-24 04:01:36.536361+00', 'device:valve', '127.0.0.1:49186', 'request.refused', 'small', 'valve', '{"code":"4.03","operation":"GET","reason":"Operation permitted only to group members"}', '\xd68a45f8ca8532dc2fc02abfb3efeda6e0c57cfcbe2cee2c5432223c94b8f985', 92, '\xe9c1eab8be823683acb58907bdadbf8226979c537be6e581cef3a2cda392cf32');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871888, '2026-02-24 04:01:37.073461+00', 'token:bootstrap', '127.0.0.1:36342', 'group.rekeyed', 'blinds', NULL, '{"cause":"operator","epoch":1,"gid":"9c8dcf45100001"}', '\xac108a41527ef666e9e1b8e444e150f2e38b0570ee3c73c38dfd65b59ea8d4c6', 94, '\xe9f5bf7dde3d80d6e4227f28bbdb9ed8e522ccc7bd440ef4ecdab0124e087c2d');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871889, '2026-02-24 04:01:37.089547+00', 'token:bootstrap', '127.0.0.1:36354', 'group.paced', 'blinds', NULL, '{"to":50}', '\x651ff975041cd9fd0092e25c45b6a2bbb597052048862d318ac45eec6dc38581', 95, '\x263bf3f918713e18ab51c0972482f440d7b68a53f6a69592a80ddefaa8888aa2');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871890, '2026-02-24 04:01:37.097412+00', 'token:bootstrap', '127.0.0.1:36362', 'device.enrolled', NULL, 'blind-1', '{"fingerprint":"280844f559866c26"}', '\x2e042df6f1a455defd7f5ecc520e53937c7b27ad6ef21b10c47af84cbe7d936f', 96, '\x5a5a07e48778fb0e7dd16805cd9c412543772e8e8b6ab91f77d475563b225b16');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871891, '2026-02-24 04:01:37.118888+00', 'token:bootstrap', '127.0.0.1:36374', 'grant.set', 'blinds', 'blind-1', '{"roles":["requester","responder"]}', '\xaae74ac5bcaa5670ac91c309f6b74b11b8e24288180ca9419b70ba74b6cf9070', 97, '\x37435723148c949c1b7ee560aa2db10423f70a84c1ed1fd80ae252615607db28');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871892, '2026-02-24 04:01:37.151665+00', 'device:blind-1', '127.0.0.1:52237', 'channel.opened', NULL, 'blind-1', '{"origin":"edhoc"}', '\x030ec8c9a6d17ef5e826f5b8d742af0efd7b06fa186aafa233bff73b272935cf', 98, '\xc149dcd01b903fb6b346ed2287a77493a0e97112efd18c1b4dcc2c206c7992e9');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871893, '2026-02-24 04:01:37.17876+00', 'device:blind-1', '127.0.0.1:52237', 'member.joined', 'blinds', 'blind-1', '{"epoch":2,"fingerprint":"69386462cc036e16","roles":["requester","responder"],"sender_id":"01"}', '\x15381bdf2eb9f5690069f40dc80e5530c7b375919657a4aaf5f0b57f2d51ccdf', 99, '\x45594fec1cd9e7fa8be849a0a799b327a1394375006ba9d628898a8834aa4535');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871894, '2026-02-24 04:01:37.17876+00', 'device:blind-1', '127.0.0.1:52237', 'group.rekeyed', 'blinds', NULL, '{"cause":"join","epoch":2,"gid":"9c8dcf45100002"}', '\x603452fb26e2913716049e0bb8f5e9471fd42b5b6b20f607b45d04525a579f54', 100, '\x2e4e4c715f7712d346b417f05009b8516a764e64a62117cf8ffba15a608fb13b');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871895, '2026-02-24 04:01:37.188555+00', 'token:bootstrap', '127.0.0.1:36406', 'device.enrolled', NULL, 'blind-2', '{"fingerprint":"65b07852bb14b607"}', '\x05715e10ca21ed62ac841c5609b37afff6b6b50482d5f82f9459e49c013aa55b', 101, '\xcb4e81f1b1aa26b339383a68b3b596674f2c7c35418e26a2382c6601ac3eb494');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871896, '2026-02-24 04:01:37.206366+00', 'token:bootstrap', '127.0.0.1:36412', 'grant.set', 'blinds', 'blind-2', '{"roles":["requester","responder"]}', '\x056ffd0395d3ae610295a7ea921dd8760b88310f1228118450ac59269355c997', 102, '\x71eec1d436f33e2e624e6ed3e6d9a9f86ecfdd8c801a6c7d0963df6ec3b412df');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871897, '2026-02-24 04:01:37.222925+00', 'device:blind-2', '127.0.0.1:45606', 'channel.opened', NULL, 'blind-2', '{"origin":"edhoc"}', '\xb22062083c6bf13dbaafdbebf58ec4d293e7d6db9e4af229973ebd414b0e935a', 103, '\xf53fe5e0859ba897f09aa07464184bbb4cac787d79dcd1124ac7452556e16bc8');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871898, '2026-02-24 04:01:37.242269+00', 'device:blind-2', '127.0.0.1:45606', 'member.joined', 'blinds', 'blind-2', '{"epoch":3,"fingerprint":"ca2ce6f45ad5bc11","roles":["requester","responder"],"sender_id":"02"}', '\x1cf82bae3bdcc2e5206b24e145a87994415b54f1a1185f052867221842d947b2', 104, '\x0ea92a6f2d65ca58f215910f3d3a1ac9fd98a1d3e870346a5a4e2d44259dc107');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871899, '2026-02-24 04:01:37.242269+00', 'device:blind-2', '127.0.0.1:45606', 'group.rekeyed', 'blinds', NULL, '{"cause":"join","epoch":3,"gid":"9c8dcf45100003"}', '\x27e388d586881f38d70a564838e02be9aa6fee684f28343d5a79ca788f3de88a', 105, '\x4e967807dbee8ea65959da7b26badc364ab146bdfc6938f471ab3e1786fcc40f');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871900, '2026-02-24 04:01:37.260238+00', 'token:bootstrap', '127.0.0.1:36430', 'device.enrolled', NULL, 'switch', '{"fingerprint":"0a18fb81c8aa6182"}', '\x6e1f8cd02d1c23e1d5d2846c7ddb8d09f1b75b15f90b9cab4a43435e32cbcd65', 106, '\x8ddf1e5daba94314f9291a6bebb3efcdae964d5e3e1ac13626d3392501b66af0');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871901, '2026-02-24 04:01:37.28238+00', 'token:bootstrap', '127.0.0.1:36438', 'grant.set', 'lights', 'switch', '{"roles":["requester","responder"]}', '\x9005dedb940a0f35ab81456a4742f12e99d86908c2ac55585279e922d9af6826', 107, '\x177bb03061d7405430e897443929f0fefba4c40802254ae547b8f2c0b6098193');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871902, '2026-02-24 04:01:37.30087+00', 'token:bootstrap', '127.0.0.1:36452', 'device.enrolled', NULL, 'lamp', '{}', '\x30e3e77fe560ca56ab2c11a96444b9f6c5e1b3081658df98d289278eb1d680ca', 108, '\xed3a542c3c1b14a9af5ed311698770619f90f1b3f38859ab55dc0e055ade9a04');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871903, '2026-02-24 04:01:37.313389+00', 'token:bootstrap', '127.0.0.1:36458', 'grant.set', 'lights', 'lamp', '{"roles":["requester","responder"]}', '\x8fd558768e26fb189be4a4f62738120b2a6bdaf1474ce6f71d4c236c30c30537', 109, '\xd202a8a3df397929775e61d66820d51a1c25c4b17bb336cec7bab78be4ee52f5');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871904, '2026-02-24 04:01:37.334617+00', 'token:bootstrap', '127.0.0.1:36490', 'device.enrolled', NULL, 'observer', '{"fingerprint":"a9c719f5cf8d0f83"}', '\xc04b74a3c7b410ee31f8f9ba01d5e18f26adbf2841ca315b6b5145223ee3e6ce', 110, '\xf1f94c6a06622533790532f8b67e33062664c057fcef4406c1a9159586dbe19c');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871905, '2026-02-24 04:01:37.354356+00', 'token:bootstrap', '127.0.0.1:36494', 'grant.set', 'lights', 'observer', '{"roles":["requester","responder"]}', '\xb06f131c8e18db33d64aa4f818811d79dec29d67b6562f26f63a2ee43572af00', 111, '\xc182bea1f2551580872d3a8a441f3c094bc0ca2eba5c75dcf3d0ba3592291521');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871906, '2026-02-24 04:01:37.370045+00', 'device:switch', '127.0.0.1:44045', 'channel.opened', NULL, 'switch', '{"origin":"edhoc"}', '\x5fa740e61f36b9facc760c18ddeec7170e64f660a1359eee97425c6111bf9072', 112, '\x8cfd5a99e52dc6a8d5e84030baf7ec5a6119746648524c4faa1f226598bd7c43');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871907, '2026-02-24 04:01:37.38545+00', 'device:switch', '127.0.0.1:44045', 'member.joined', 'lights', 'switch', '{"epoch":13,"fingerprint":"78a6ec9be9062145","roles":["requester","responder"],"sender_id":"08"}', '\x8a988fbee89ecb72c5a5991df8c4af86a838815e8400aec2293a64f79eae4acc', 113, '\x856126a6e053c0eb046eba4bbf4656bd9ec86abe304855c7c1bb68b826344ea9');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871908, '2026-02-24 04:01:37.38545+00', 'device:switch', '127.0.0.1:44045', 'group.rekeyed', 'lights', NULL, '{"cause":"join","epoch":13,"gid":"9c8dcf3428000d"}', '\x21abb442e18635c7c84488eef33d10f82e2634b660a52b5cbe5a26ead7bf8668', 114, '\xb498c0724d44028ed2bf62f4d34795b0b96ec48df5c99a3713ce6fcbb159e696');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871922, '2026-02-24 04:01:38.776027+00', 'device:member-token', '127.0.0.1:49544', 'channel.opened', NULL, 'member-token', '{"origin":"token"}', '\xe0b0a6a7506035bd4db173762b2085f6f4023c760b550d2daa2fb2a6ba582ec9', 128, '\x89dae9f336e8e61bc074174438988886457363aa4d28f61eacae438a761c18e7');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871923, '2026-02-24 04:01:38.876753+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"join","epoch":5,"gid":"9c8dcf34280005","members":7,"seconds":4.029693}', '\xf95b0cad2e5a11d6e81c17c9ca8a32d649abee09eab546c68774e4585843f1b3', 129, '\x8926c90aa732471df626af5cc6fc1518ab36334d156e06cc8827e5db18faaab7');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871924, '2026-02-24 04:01:38.876753+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"eviction","epoch":6,"gid":"9c8dcf34280006","members":7,"seconds":3.9865}', '\x8362d870a915a4ff1922f624c043bf1d150b13c468bad893459212ce1290004a', 130, '\x8a03b439e5f89c0fc0e5bc8810f5bcf70c07a93c87f59550f7acb1b722749814');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871925, '2026-02-24 04:01:38.876753+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"join","epoch":7,"gid":"9c8dcf34280007","members":7,"seconds":3.067409}', '\xc254451d07fb428c3db36bd63ead5f3e7b6bee9507a1ff3d9e1f046baedbac75', 131, '\xe6b67581f01a121e07c6ca577ac8bf201c169bb2022c3bb8f3382fc0fe4c9c94');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871926, '2026-02-24 04:01:38.876753+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"join","epoch":8,"gid":"9c8dcf34280008","members":7,"seconds":3.032546}', '\xa8ddfc315e19efe349235479a0cd3ae9e236d91ea83cd7c1b91c48cfcb007c50', 132, '\x00afd7c34584bc00f9fc7e44f0905c4e2747a9f71c60b2e57f1655a0479fae24');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871927, '2026-02-24 04:01:38.876753+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"device_revoked","epoch":9,"gid":"9c8dcf34280009","members":7,"seconds":3.007292}', '\x41231ba2460bfd4ea96c0f8e86fa3401dd2359c378bcd2a2d8f8eb53e026ff59', 133, '\x604853ad8c539bf03bf77b271f608a815d6a53a4b610d7b70790d49c44c59b7a');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871928, '2026-02-24 04:01:38.876753+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"eviction","epoch":10,"gid":"9c8dcf3428000a","members":7,"seconds":2.982668}', '\x691cf7b173981b15e709bb64132b48766ffab3e8400f4ed0a71e176aab9fa929', 134, '\x1a67a40ba5c54fc04ab732dc701b6e1d71b87f19678e78c507da0e1ee4d0b84d');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871929, '2026-02-24 04:01:38.876753+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"join","epoch":11,"gid":"9c8dcf3428000b","members":7,"seconds":2.925926}', '\x4b07825d11401b325f27faa39288ab8ba9d14c113204f4bb32f1209b1cbd4fec', 135, '\x30f27db7f4653d59ffd0544affee18132437896a1da327db691a73d9dd20850f');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871930, '2026-02-24 04:01:38.876753+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"eviction","epoch":12,"gid":"9c8dcf3428000c","members":7,"seconds":2.90845}', '\x236c071ce6d2df5ea7c7aafe38ac52897f7955309f6371d0abb90b63ba5af581', 136, '\x0d2ada53ac7b0c4e611d42a8deb4e3cc9310145fe5cdd104a7e5bc3c0adb4fb1');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871931, '2026-02-24 04:01:38.876753+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"join","epoch":13,"gid":"9c8dcf3428000d","members":7,"seconds":1.409658}', '\xc216f01866b34fff2f94d12e0e91269750613b1b8932194a6986681713000280', 137, '\xf8233ecabc10ce9cdcafd79c87a806d1268d5f9cfc36366942e36d20485b565a');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871932, '2026-02-24 04:01:38.876753+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"join","epoch":14,"gid":"9c8dcf3428000e","members":7,"seconds":0.967559}', '\x2b2f4e59b647adbf105f64dfe8886265bc633ae0b24cf171cc6b94a76010294d', 138, '\x7fd68d0e1dc79851cb5d4fbfe9bcce36a04a3ace8c2efac5e4d80faf3306f138');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871933, '2026-02-24 04:01:38.876753+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"join","epoch":15,"gid":"9c8dcf3428000f","members":7,"seconds":0.925149}', '\x41cac2856c0e5ad9f8980bb59e9a18d213ac3453e4e5e48f06289b1bf2f0c5b3', 139, '\x8e1518a56384079dcdb8b53d1d07e7d4bcf100255ed8de2a55e9642b61994854');
INSERT INTO public.audit_linked OVERRIDING SYSTEM VALUE VALUES (871934, '2026-02-24 04:01:38.876753+00', 'system', NULL, 'group.rekey_completed', 'lights', NULL, '{"cause":"join","epoch":16,"gid":"9c8dcf34280010","members":7,"seconds":0.877789}', '\x0a65121fa6b484be48632c318ca07471beae2a3f36ceaed9341b99133179c065', 140, '\x7a1fab4a25407c6602878b240894c49f3bcdb9a9e6152e3bd7b79a9eb01a8e6d');

INSERT INTO public.audit_unlinked OVERRIDING SYSTEM VALUE VALUES (871935, '2026-02-24 04:01:43.839155+00', 'shell', NULL, 'backup.made', NULL, NULL, '{"file":"keyfold.backup"}', '\x8e371fa462faf6b8b388a1fe5321f3d12bd2dd9fe3f0b3b3faf8e2decbae80b4', NULL, NULL);

INSERT INTO public.authorization_servers OVERRIDING SYSTEM VALUE VALUES (871799, 'campus', 'campus', 'gm', '\x0160a919183a6c97428a5bf1fc497776baee86fa97d2e61d23ebc20c32c51d4c11df60cd7a56725b6b012319d5ce9d81049c6942e84a2ac9b898d34ff03586544ebe4ccf15c2476b93', '2026-02-24 04:01:32.685217+00');

INSERT INTO public.certificate_authorities OVERRIDING SYSTEM VALUE VALUES (871799, 'maker', '\x308201383081dfa003020102021432147f4b0148323b500e5d590b510add75446f26300a06082a8648ce3d0403023010310e300c06035504030c054d616b65723020170d3235303433303034303133345a180f32303930303530373037333435345a30123110300e06035504030c07466163746f72793059301306072a8648ce3d020106082a8648ce3d0301070342000432b541b910de969789f763acbad4c710a68d26707ce7656ddf9a4bcefaeb03e8be3d6c41d0c30ba2388dbaa2ebfd674f41ff115e1b0965a9f19b25ff25aae717a3133011300f0603551d130101ff040530030101ff300a06082a8648ce3d0403020348003045022100c7c7308a686fafc60deedeb21c2f184dff96fd2a900fcfabf60c7e2b80a284b90220519c5bc8d1a6809b11c7e6d17733c2ea70868beb2ffeec32fbca20f0c9d47d89', '2026-02-24 04:01:34.893966+00');

INSERT INTO public.certificate_expiries OVERRIDING SYSTEM VALUE VALUES (871803, 0, NULL, '2090-05-07 07:34:54+00');

INSERT INTO public.challenges OVERRIDING SYSTEM VALUE VALUES (871799, '\x7c3a1b2b032cb4a4', '{"\\xf14bc9e8105d439c"}');
INSERT INTO public.challenges OVERRIDING SYSTEM VALUE VALUES (871800, '\xf799a3010ee35974', '{"\\x6847d110d3dabfef"}');
INSERT INTO public.challenges OVERRIDING SYSTEM VALUE VALUES (871802, '\xd0221fd05ad33604', '{"\\xe2d3bd05aca976a6"}');
INSERT INTO public.challenges OVERRIDING SYSTEM VALUE VALUES (871806, '\x031c3cfadbfac115', '{"\\xcd20f57d62dc8fef"}');
INSERT INTO public.challenges OVERRIDING SYSTEM VALUE VALUES (871807, '\xe0a9ec4d334968bf', '{"\\x7afe849bfc9d3190"}');
INSERT INTO public.challenges OVERRIDING SYSTEM VALUE VALUES (871808, '\xcdbe46b388c61346', '{"\\x34e18c4a24eb733a"}');
INSERT INTO public.challenges OVERRIDING SYSTEM VALUE VALUES (871810, '\x4f7db438326f18e3', '{"\\xff901d2fe8d31de9"}');
INSERT INTO public.challenges OVERRIDING SYSTEM VALUE VALUES (871811, '\x96d70d1d86aaae6d', '{"\\xb3540063dc39005b"}');
INSERT INTO public.challenges OVERRIDING SYSTEM VALUE VALUES (871812, '\x0fe308457b524900', '{"\\xc4a6bc8610f16702"}');
INSERT INTO public.challenges OVERRIDING SYSTEM VALUE VALUES (871813, '\xb2915314b777733c', '{"\\xa0f576dea3ba706c"}');
INSERT INTO public.challenges OVERRIDING SYSTEM VALUE VALUES (871815, '\x95b0dd73d8a25a21', '{"\\x738eba171dbf0072"}');
INSERT INTO public.challenges OVERRIDING SYSTEM VALUE VALUES (871814, '\x9c8aa2189de28988', '{"\\x536d69e994e87641"}');
INSERT INTO public.challenges OVERRIDING SYSTEM VALUE VALUES (871801, '\xfc7ac163816fce2a', '{}');

INSERT INTO public.channel_aliases OVERRIDING SYSTEM VALUE VALUES (871809, '\x010a');

INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871799, 871799, 'edhoc', '\x0100', NULL, '\x01f73077bb53271b30265f67526742d691ed16487e5b140ba2491098a896d95c35159c001e37a4b5ce804c0b0ae3e5fea8cde0f94cbfcc3317986b7842bd1d53bc3f7ae8a030d9c8be59e017d828bad2800d4a83297066817b5c427fdccd2cb7a77631f14b72c223b18cd0af0ef6', '\xbd73cfdb2d6da535d677e95a04f89222bd65233f2d703cb019045922f889916c', 256, 0, '2026-02-24 04:01:33.057396+00', NULL, 'full', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871800, 871800, 'psk', '\x0102', NULL, '\x015acfe3c988ded83072a4745b44ca1697304d7dc39cd48b98aea8eaa46bec1dd428dbc0707748a03da8b2bf8de9379ba7b8739e8ee506368eb944358f01bd0756af5219b343b625fd34aa1a08d7adb0a1c20461ad72e64f47420e043b895d9bd2b78e9ee681acb1a85f269696504b65931040a7b00958b182f5052a800c35de253472612f390a', NULL, 2396208456, 4, '2026-02-24 04:01:33.136104+00', NULL, 'full', '2026-02-24 04:01:34.150365+00', false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871802, 871802, 'edhoc', '\x0103', NULL, '\x01250102675ad44c02a8498cefb80d638f3efd5532725ba0436363cc17a9cb919361b368e84208fa54818aebdcad65daf04d36382f27f50f9844a9fd67b3b281e6d636e9543f0112761c21602f94c75edf1e878ffdaacfee7c9dacfee9b310f5d3e8583ec8248db8be037d4cdd23', '\x17fc05bde98379c952d3ed4657f33bdedf20ac6f90a67af2875ac15195830cd0', 256, 0, '2026-02-24 04:01:34.734355+00', NULL, 'full', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871803, 871802, 'edhoc', '\x0104', NULL, '\x01250102675ad44c02a8498cefb80d638fbdce2728f670e385aa221da728269bf9ac7aa97fbb9d605d519f9371febf00b06b6c6188d79448fa5f0e31ac865af6ae90422209ae1de1b3b2963b7fc8b7bbd5d3973c96d7d8d26ec174fa98ea618461539e068a36e4ec9949e5592ac1', '\x17fc05bde98379c952d3ed4657f33bdedf20ac6f90a67af2875ac15195830cd0', 256, 0, '2026-02-24 04:01:34.843281+00', NULL, 'full', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871806, 871806, 'edhoc', '\x0107', NULL, '\x010e6b32feee1565a0b211c1dd0161ad3dc6ff8944411f915606e7888bcf246ef34f7e1f36a6e2b6fa9beba11fc08ce82332575842bce03327a934c137454d9f28ddd182b511487962f780c52dd728af52ecbb8062c0e18fbaaa80e7827492b84c92604e6effe0ecd29adce7a9', '\xfc9db5d37313685d87149e644adae33cf887542c14bf3b4cff88fdd67d1f2b83', 256, 0, '2026-02-24 04:01:35.742887+00', NULL, 'none', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871807, 871807, 'token', '\x0108', NULL, '\x015f548092c55052c12492133ef2458d0db9b5560cbcc3fe2c6ea3f1ed814d02a2bc2d831dc84291c203c79a6e511ebe3d29914f377cfc77a008be997eb1e04bbd2afe4177f304a5c8fa82bdb8574868ded8e948977f43d3db5e5feb6d4d20769395c583ae3403efd4fbb1ac7518b857a2fdd4631c95692babae98e3707d3d72f9', NULL, 256, 0, '2026-02-24 04:01:35.835342+00', '2089-07-11 07:34:55+00', 'none', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871808, 871808, 'edhoc', '\x0109', NULL, '\x01d7f28c0b9efe8871e62ac49e00ce7b4e83f4dcd7f66df863a64954761d2b6115efbe5868d1e3eab031eb6ec1d403edd656d7331a99c76df4ea46950e923c9143ca52baaa066257e1c7dcc5bde04a34e4ff5004b1be9a8d0bbb667fe1d498d662d292e343dd9c5178594db975', '\xcec8729bc0c930bde28d58c8441afde119b14a6ff124e79bdee4e00d365bef8d', 256, 0, '2026-02-24 04:01:35.974349+00', NULL, 'none', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871809, 871809, 'psk', '\xfca48db3', NULL, '\x012900a1247bd86b25f316083e3b1abb994286e9afe023a03ac4c77fd88d095bc770eebddb167a8f005c9faeefd35c50b31f6d999a857514b90f32fa82010c6c516e23e3f79509da086f74969026ec2d2641611872249f517738bd1ec72c56bddec447d780e54fd807b9df8b21da9c4b523d0c8177458f0bad5a0e526797275b1bd480053b0c566880152dd3d67e7803c519a7a9f94aaf6861149bc271f6c2bd4d53a580f1', NULL, 2396209679, 2, '2026-02-24 04:01:36.024396+00', NULL, 'none', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871810, 871810, 'edhoc', '\x010b', NULL, '\x016071d644b59ff6b56c569f15b16083d242ba668784cab10b83f8e658fad219f174338aea17f6e1ebbb9f07a83e45862ba693d5085450833b676cd2fb61b1e94087a97e85f507770f8ce4624bd7437a95af44327359453bed0427c492678432eec83dbe61c07b44ec0419968f', '\x96e18eaacf38b95b26e8d4686ce4289293b688e31a6a229821515658b4117e99', 256, 0, '2026-02-24 04:01:37.147034+00', NULL, 'none', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871811, 871811, 'edhoc', '\x010c', NULL, '\x01bf8f1fab581825e474b4dc98d13829bea19b1c6c33e6cf7f431519cb01d8e62d9fbedacc6974f31a3f5410b3f75caf59872030492a3c38870fd26bd1516228d3caf559535767137dd7147bde2c154558eee5bd6137751a5d380a217ab3f7cacca8a8d8ff5551b464cea01555', '\x451bc72eb00c28db05fe90f744369c122df2fd6b445f77ad2d5ea85c8ade8e84', 256, 0, '2026-02-24 04:01:37.219998+00', NULL, 'none', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871813, 871812, 'edhoc', '\x010e', NULL, '\x015b5cef6869c4da128a5cfc829199bb991a1a86d357a82002f603cff1ae3cd293ca75827d7eeacb7d5adec3465fedba1dfb0accf7710ceb718fd56e5d824c076a0c76f71fd954ff80d653ce00ece092b35fb0d946080602d1d5c02b2c6a5ff1f0d1421ad475c038ac907851b0', '\xb07fc9fb1a137bdc9de5e30bd3d719eff7ba929e8d3b376685b3be203b66cee0', 256, 0, '2026-02-24 04:01:37.36828+00', NULL, 'none', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871812, 871813, 'psk', '\xd458f0d5', NULL, '\x01b69adbcf3d4c78ef585e79df082c0f97fd3ac8d4f650f01b6e06aa792543540c1044d36464c26ac103cdcebdf5eec857bb05ca7c0b23765c5b5f6e7a440db8c47c74e767e4316e0ae87a21e03c6ac844500ac920e1d5a8b54d06990ba5f8eb8c7379ef1edd7b96af9b86ee3851cf2da0b0184d75f1c802f048991102f5c2a0e67ab392b8e3161878db06b8e7d4dc815e2804', NULL, 2396210072, 1, '2026-02-24 04:01:37.292824+00', NULL, 'none', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871814, 871815, 'token', '\x010d', NULL, '\x0182675ad092337b5d40954e01df4ef86cdda63c77dcff1c666767131315ed982a8ad7caf77c27106540946e9609b3314ed7d311558014696b7ae24aeda68a361b2018650f1cf405a571221c62fb0aa48bdb9b819c539fa62cc6b4abd5a7e8b5f1482e314d8e6fa0977688b7a55636a4515ba43ee02e191d06f5d33d6ad5eb2bfe', NULL, 256, 0, '2026-02-24 04:01:37.835542+00', '2089-07-11 07:34:57+00', 'none', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871815, 871814, 'edhoc', '\x010f', NULL, '\x012565c5e5a34839528e704fb72fe841945dbc0aea73bd69d5d16f990a79a1899d17396900b9c9e89c288b44cdd9b218e3ffc8d3614d9f3cf3d0beadc4b6aadcaa07bc6f0ca252c7162a3753512aa7111e542bc07290c91ce8468bbeef3082499d03757d4828c351bd55594509', '\x88fb2decc8e3398512727f0c2ee87361281b3d098de2bed4decd3d3b450d8ebf', 256, 0, '2026-02-24 04:01:37.890167+00', NULL, 'none', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871816, 871799, 'edhoc', '\x0110', NULL, '\x01f73077bb53271b30265f67526742d691ce40edb68b3fd2a25ed819893bec4017e6879e71b4e0f5285c0b3e02e6011b98d015dce8707bef88befc1a84724aced507ad43cb6e5efb2911f86e71065b462870f3c6e6d5d3c9f205574bbfc8bfad46bd1b15a68c52ec56e10166122f', '\xbd73cfdb2d6da535d677e95a04f89222bd65233f2d703cb019045922f889916c', 256, 0, '2026-02-24 04:01:37.991181+00', NULL, 'full', NULL, false, false);
INSERT INTO public.channels OVERRIDING SYSTEM VALUE VALUES (871817, 871801, 'token', '\x0111', NULL, '\x013d4c28a07f8d6901899a6384ca3248fbf22c942aefdb70fd0b50d87b0e71d751eca1e022f689ed738a97c98f3141ab84408ea6d167a3c18d88aac04678621f2b27bfe2ccead57e5e1492252d1fb9749e53c0f0c88b939ecc9666a53f0f5b2851d41cd57726492c8d435e4b229a4d2d83e013f282a687f98220d9428d5c7eec46b5', NULL, 256, 0, '2026-02-24 04:01:38.764234+00', '2089-07-11 07:34:53+00', 'none', NULL, false, false);

INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871799, '2026-02-24 04:01:34.581361+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871800, '2026-02-24 04:01:34.581361+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871801, '2026-02-24 04:01:34.581361+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871803, NULL);
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871802, '2026-02-24 04:01:36.58299+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871804, '2026-02-24 04:01:36.58299+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871805, '2026-02-24 04:01:36.58299+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871806, '2026-02-24 04:01:36.58299+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871807, '2026-02-24 04:01:36.58299+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871808, '2026-02-24 04:01:36.58299+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871809, '2026-02-24 04:01:36.58299+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871810, '2026-02-24 04:01:38.585673+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871811, '2026-02-24 04:01:38.585673+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871812, '2026-02-24 04:01:38.585673+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871813, '2026-02-24 04:01:38.585673+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871814, '2026-02-24 04:01:38.585673+00');
INSERT INTO public.contacts OVERRIDING SYSTEM VALUE VALUES (871815, '2026-02-24 04:01:38.585673+00');

INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871799, 'member-edhoc', NULL, '\xa108a101a501020244f74ffc902001215820bd73cfdb2d6da535d677e95a04f89222bd65233f2d703cb019045922f889916c225820e625b47997e0f9a1bb9a12899662e5d6f1609f66f0c258ee2c56ba8e73770e68', '\xf74ffc90', '\xd6a50d4ed56ad823fa29d5687fe1708b6342da06d3b0ccc4caeabc89e0f84e52', '\xbd73cfdb2d6da535d677e95a04f89222bd65233f2d703cb019045922f889916c', 1, '2026-02-24 04:01:32.99118+00', NULL, NULL, '{}', 'member-edhoc', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871800, 'member-psk', NULL, NULL, NULL, NULL, '\x352973c9cc6d0f199fbd8d8bc5f0a5129d931d4d88817da8ebff9dfc99405e82', 1, '2026-02-24 04:01:33.136104+00', NULL, NULL, '{}', 'member-psk', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871801, 'member-token', NULL, NULL, NULL, NULL, NULL, 1, '2026-02-24 04:01:33.770794+00', NULL, NULL, '{}', 'member-token', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871802, 'member-ended', NULL, '\xa108a101a50102024427191b26200121582017fc05bde98379c952d3ed4657f33bdedf20ac6f90a67af2875ac15195830cd0225820336807ec7ce80f4f8f4f1157beac8095e41395e9229a3a53bd07342908b6567f', '\x27191b26', '\x4daeac6ce777dbf42d917928126eae6a66ff79187e208589d9ec044985854d92', '\x17fc05bde98379c952d3ed4657f33bdedf20ac6f90a67af2875ac15195830cd0', 1, '2026-02-24 04:01:34.6716+00', NULL, NULL, '{}', 'member-ended', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871803, 'certified', NULL, '\x3082013a3081e0a00302010202140c72688836ef5956e8f7eae2f9e183499d5384a7300a06082a8648ce3d04030230123110300e06035504030c07466163746f72793020170d3235303433303034303133345a180f32303930303530373037333435345a30143112301006035504030c096365727469666965643059301306072a8648ce3d020106082a8648ce3d03010703420004b85dced9113e2f5520114c079f5c1a99b36fa85d6b066a56040ae38d6ffab349a7bca53d098b4087564ef10497c4faebc01a2ca2e105427f1d9a40776365f435a310300e300c0603551d130101ff04023000300a06082a8648ce3d0403020349003046022100de49aa541f08b2429ccda1d62c7724c9814ea48a17035fea36039441e29b1e5702210084d5a05ba91bbc13d2b726b0124ba9a8ae309c785ec5940c05639fd4fe606e62', NULL, '\x070e63fbccba17f67712daee07c58040e9576ff3b3644661347da4949c4bc4a3', '\xb85dced9113e2f5520114c079f5c1a99b36fa85d6b066a56040ae38d6ffab349', 1, '2026-02-24 04:01:34.911457+00', NULL, NULL, '{}', 'certified', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871804, 'scrapped', NULL, NULL, NULL, NULL, '\x23efb0d2a57300bcf94916a8c65004c179b6e4885d07e5028234a2a9ec999fb9', 1, '2026-02-24 04:01:35.010902+00', '2026-02-24 04:01:35.554284+00', NULL, '{}', 'scrapped', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871806, 'evicted', NULL, '\xa202676576696374656408a101a50102024200032001215820fc9db5d37313685d87149e644adae33cf887542c14bf3b4cff88fdd67d1f2b8322582017835c89f21c1b0534e5f82f04445f1aa6dcc6714fe4e30697406fbb523a02a7', '\x0003', '\xd1918b32b86ca652ca6564998e7c82703589884d72eb8c2b14d5c78730cfd96e', '\xfc9db5d37313685d87149e644adae33cf887542c14bf3b4cff88fdd67d1f2b83', 1, '2026-02-24 04:01:35.662209+00', NULL, NULL, '{}', 'evicted', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871805, 'stolen', NULL, '\xa2026673746f6c656e08a101a50102024200022001215820add30820ee73e8511a688e1a2c4a172b1c229af51fca7450eb7e884321347be5225820ef47d6461d3a99849acb1cdf41d1343a62810a16350066adb7a904e9a7cede59', '\x0002', '\x1c75fac8f7a70f2304ebe033880e93fb9e7834dad8efbb7e7529bdb233dab686', '\xadd30820ee73e8511a688e1a2c4a172b1c229af51fca7450eb7e884321347be5', 2, '2026-02-24 04:01:35.606983+00', '2026-02-24 04:01:35.771361+00', NULL, '{}', 'stolen', '2026-02-24 04:01:35.771361+00', true);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871807, 'visitor', NULL, NULL, NULL, NULL, NULL, 1, '2026-02-24 04:01:35.835342+00', NULL, NULL, '{}', 'visitor', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871808, 'meter', NULL, '\xa202656d6574657208a101a50102024200042001215820cec8729bc0c930bde28d58c8441afde119b14a6ff124e79bdee4e00d365bef8d2258202b062f27c8ead8a61d2b1396e1f98b69b4bd83b9ddc3eb605d7cde2dd2f6062a', '\x0004', '\xd3552b27c96e00bf1f6f04c51aefcd6f98d8c9f5667de5425e3f330ea4dd33ae', '\xcec8729bc0c930bde28d58c8441afde119b14a6ff124e79bdee4e00d365bef8d', 1, '2026-02-24 04:01:35.932713+00', NULL, NULL, '{}', 'meter', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871809, 'valve', NULL, NULL, NULL, NULL, '\xd1f8ff4850812a1d19860e397ce742009b30c03b02cea4593e5ef718e0884f8b', 1, '2026-02-24 04:01:36.024396+00', NULL, NULL, '{}', 'valve', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871810, 'blind-1', NULL, '\xa20267626c696e642d3108a101a5010202420006200121582096e18eaacf38b95b26e8d4686ce4289293b688e31a6a229821515658b4117e9922582015008f732b93cd681201a6aa1740e07499e8693f1db8b80608ccd59f5c2b1df0', '\x0006', '\x280844f559866c264ebd6222400f2410c976e74836c79273592c8c89d430f6eb', '\x96e18eaacf38b95b26e8d4686ce4289293b688e31a6a229821515658b4117e99', 1, '2026-02-24 04:01:37.09593+00', NULL, NULL, '{}', 'blind-1', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871811, 'blind-2', NULL, '\xa20267626c696e642d3208a101a50102024200072001215820451bc72eb00c28db05fe90f744369c122df2fd6b445f77ad2d5ea85c8ade8e8422582050e34f28b52fa3304df115ac6174756cb94d0eb8dba8229d1dcc56ac3278b029', '\x0007', '\x65b07852bb14b6072e39ffcae10396b0dc79e12cf6c16602ea1dd422373e2bbc', '\x451bc72eb00c28db05fe90f744369c122df2fd6b445f77ad2d5ea85c8ade8e84', 1, '2026-02-24 04:01:37.187429+00', NULL, NULL, '{}', 'blind-2', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871812, 'switch', NULL, '\xa2026673776974636808a101a50102024200082001215820b07fc9fb1a137bdc9de5e30bd3d719eff7ba929e8d3b376685b3be203b66cee0225820a9917dc8168bcae88d46381b2a9cc9a2962d55e5ff620beedd45326cb5ac6ebf', '\x0008', '\x0a18fb81c8aa61820522c5a2e258b3f63df4775cbe1f51d15a6e30db45e9f040', '\xb07fc9fb1a137bdc9de5e30bd3d719eff7ba929e8d3b376685b3be203b66cee0', 1, '2026-02-24 04:01:37.257791+00', NULL, NULL, '{}', 'switch', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871813, 'lamp', NULL, NULL, NULL, NULL, '\xbd4a6f827d29a7697ad44eea64d00d81c111b696af4a0d17003e1b6c3baa2f61', 1, '2026-02-24 04:01:37.292824+00', NULL, NULL, '{}', 'lamp', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871814, 'observer', NULL, '\xa202686f6273657276657208a101a501020242000a200121582088fb2decc8e3398512727f0c2ee87361281b3d098de2bed4decd3d3b450d8ebf225820f59d8dd13c28bb125a261a4450940360f1cbbd1b9c83d0998729b475f33dace9', '\x000a', '\xa9c719f5cf8d0f83fa44e1624837d43c7b032741dac0a693d6336a54a041e581', '\x88fb2decc8e3398512727f0c2ee87361281b3d098de2bed4decd3d3b450d8ebf', 1, '2026-02-24 04:01:37.333412+00', NULL, NULL, '{}', 'observer', NULL, false);
INSERT INTO public.devices OVERRIDING SYSTEM VALUE VALUES (871815, 'sensor', NULL, NULL, NULL, NULL, NULL, 1, '2026-02-24 04:01:37.835542+00', NULL, NULL, '{}', 'sensor', NULL, false);

INSERT INTO public.enrolment_window OVERRIDING SYSTEM VALUE VALUES (true, NULL);

INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (1, 0, '\xf7040000', 'creation', 'token:bootstrap', '2026-02-24 04:01:32.034772+00', NULL, '2026-02-24 04:01:32.034772+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (1, 1, '\xf7040001', 'operator', 'token:bootstrap', '2026-02-24 04:01:32.078726+00', NULL, '2026-02-24 04:01:32.078726+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (1, 65540, '\x9c8dcf32a60000', 'rewind', 'system', '2026-02-24 04:01:32.327304+00', NULL, '2026-02-24 04:01:32.327304+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 0, '\x9c8dcf34280000', 'creation', 'token:bootstrap', '2026-02-24 04:01:32.713205+00', NULL, '2026-02-24 04:01:32.713205+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 1, '\x9c8dcf34280001', 'operator', 'token:bootstrap', '2026-02-24 04:01:32.759899+00', NULL, '2026-02-24 04:01:32.759899+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 2, '\x9c8dcf34280002', 'join', 'device:member-edhoc', '2026-02-24 04:01:33.082507+00', NULL, '2026-02-24 04:01:33.087851+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871800, 0, '\x9c8dcf3cff0000', 'creation', 'token:bootstrap', '2026-02-24 04:01:34.976653+00', NULL, '2026-02-24 04:01:34.976653+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871800, 1, '\x9c8dcf3cff0001', 'operator', 'token:bootstrap', '2026-02-24 04:01:34.998155+00', NULL, '2026-02-24 04:01:34.998155+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871800, 2, '\x9c8dcf3cff0002', 'join', 'device:scrapped', '2026-02-24 04:01:35.536123+00', NULL, NULL, NULL, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871800, 3, '\x9c8dcf3cff0003', 'device_deleted', 'token:bootstrap', '2026-02-24 04:01:35.573578+00', NULL, NULL, NULL, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871801, 0, '\x9c8dcf40980000', 'creation', 'token:bootstrap', '2026-02-24 04:01:35.896762+00', NULL, '2026-02-24 04:01:35.987959+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871801, 1, '\x9c8dcf40980001', 'operator', 'token:bootstrap', '2026-02-24 04:01:35.917913+00', NULL, '2026-02-24 04:01:35.987959+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871801, 2, '\x9c8dcf40980002', 'join', 'device:meter', '2026-02-24 04:01:35.986683+00', NULL, '2026-02-24 04:01:35.987959+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871802, 0, '\x9c8dcf45100000', 'creation', 'token:bootstrap', '2026-02-24 04:01:37.040378+00', NULL, '2026-02-24 04:01:37.23513+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871802, 1, '\x9c8dcf45100001', 'operator', 'token:bootstrap', '2026-02-24 04:01:37.070887+00', NULL, '2026-02-24 04:01:37.23513+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871802, 2, '\x9c8dcf45100002', 'join', 'device:blind-1', '2026-02-24 04:01:37.171831+00', NULL, '2026-02-24 04:01:37.23513+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871802, 3, '\x9c8dcf45100003', 'join', 'device:blind-2', '2026-02-24 04:01:37.233766+00', '2026-02-24 04:01:42.247341+00', NULL, 1, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 3, '\x9c8dcf34280003', 'join', 'device:member-psk', '2026-02-24 04:01:33.680276+00', NULL, '2026-02-24 04:01:38.004682+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 4, '\x9c8dcf34280004', 'join', 'device:member-token', '2026-02-24 04:01:33.817835+00', NULL, '2026-02-24 04:01:38.388996+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 5, '\x9c8dcf34280005', 'join', 'device:member-ended', '2026-02-24 04:01:34.762729+00', NULL, '2026-02-24 04:01:38.792422+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 6, '\x9c8dcf34280006', 'eviction', 'token:bootstrap', '2026-02-24 04:01:34.805922+00', NULL, '2026-02-24 04:01:38.792422+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 7, '\x9c8dcf34280007', 'join', 'device:stolen', '2026-02-24 04:01:35.725013+00', NULL, '2026-02-24 04:01:38.792422+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 8, '\x9c8dcf34280008', 'join', 'device:evicted', '2026-02-24 04:01:35.759876+00', NULL, '2026-02-24 04:01:38.792422+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 9, '\x9c8dcf34280009', 'device_revoked', 'token:bootstrap', '2026-02-24 04:01:35.78513+00', NULL, '2026-02-24 04:01:38.792422+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 10, '\x9c8dcf3428000a', 'eviction', 'token:bootstrap', '2026-02-24 04:01:35.809754+00', NULL, '2026-02-24 04:01:38.792422+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 11, '\x9c8dcf3428000b', 'join', 'device:visitor', '2026-02-24 04:01:35.866496+00', NULL, '2026-02-24 04:01:38.792422+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 12, '\x9c8dcf3428000c', 'eviction', 'token:bootstrap', '2026-02-24 04:01:35.883972+00', NULL, '2026-02-24 04:01:38.792422+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 13, '\x9c8dcf3428000d', 'join', 'device:switch', '2026-02-24 04:01:37.382764+00', NULL, '2026-02-24 04:01:38.792422+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 14, '\x9c8dcf3428000e', 'join', 'device:lamp', '2026-02-24 04:01:37.824863+00', NULL, '2026-02-24 04:01:38.792422+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 15, '\x9c8dcf3428000f', 'join', 'device:sensor', '2026-02-24 04:01:37.867273+00', NULL, '2026-02-24 04:01:38.792422+00', 0, false);
INSERT INTO public.epochs OVERRIDING SYSTEM VALUE VALUES (871799, 16, '\x9c8dcf34280010', 'join', 'device:observer', '2026-02-24 04:01:37.914633+00', NULL, '2026-02-24 04:01:38.792422+00', 0, false);

INSERT INTO public.former_credentials OVERRIDING SYSTEM VALUE VALUES (871799, 871801, '\x01', '\xa202666d656d62657208a101a401010327200621582082d37a05634547fb47a4baa92ba256f1f060e05720bd1ba8d5c5c514af8f3be1', 2);

INSERT INTO public.gid_prefixes OVERRIDING SYSTEM VALUE VALUES ('\xf704');
INSERT INTO public.gid_prefixes OVERRIDING SYSTEM VALUE VALUES ('\x9c8dcf32a6');
INSERT INTO public.gid_prefixes OVERRIDING SYSTEM VALUE VALUES ('\x9c8dcf3428');
INSERT INTO public.gid_prefixes OVERRIDING SYSTEM VALUE VALUES ('\x9c8dcf3cff');
INSERT INTO public.gid_prefixes OVERRIDING SYSTEM VALUE VALUES ('\x9c8dcf4098');
INSERT INTO public.gid_prefixes OVERRIDING SYSTEM VALUE VALUES ('\x9c8dcf4510');

INSERT INTO public.grants OVERRIDING SYSTEM VALUE VALUES (871799, 871799, 'operator', 6, '2026-02-24 04:01:33.012891+00', NULL, true);
INSERT INTO public.grants OVERRIDING SYSTEM VALUE VALUES (871799, 871800, 'operator', 6, '2026-02-24 04:01:33.159002+00', NULL, true);
INSERT INTO public.grants OVERRIDING SYSTEM VALUE VALUES (871801, 871808, 'operator', 6, '2026-02-24 04:01:35.948502+00', NULL, true);
INSERT INTO public.grants OVERRIDING SYSTEM VALUE VALUES (871802, 871810, 'operator', 6, '2026-02-24 04:01:37.108572+00', NULL, true);
INSERT INTO public.grants OVERRIDING SYSTEM VALUE VALUES (871802, 871811, 'operator', 6, '2026-02-24 04:01:37.200469+00', NULL, true);
INSERT INTO public.grants OVERRIDING SYSTEM VALUE VALUES (871799, 871812, 'operator', 6, '2026-02-24 04:01:37.2722+00', NULL, true);
INSERT INTO public.grants OVERRIDING SYSTEM VALUE VALUES (871799, 871813, 'operator', 6, '2026-02-24 04:01:37.309148+00', NULL, true);
INSERT INTO public.grants OVERRIDING SYSTEM VALUE VALUES (871799, 871815, 'token', 6, '2026-02-24 04:01:37.835542+00', '2089-07-11 07:34:57+00', true);
INSERT INTO public.grants OVERRIDING SYSTEM VALUE VALUES (871799, 871814, 'operator', 6, '2026-02-24 04:01:37.3497+00', NULL, true);
INSERT INTO public.grants OVERRIDING SYSTEM VALUE VALUES (871799, 871801, 'token', 6, '2026-02-24 04:01:38.764234+00', '2089-07-11 07:34:53+00', false);

INSERT INTO public.group_descriptions OVERRIDING SYSTEM VALUE VALUES (1, NULL, NULL, '{}', 'rewound');
INSERT INTO public.group_descriptions OVERRIDING SYSTEM VALUE VALUES (871799, 'Łódź', 'Floor 1', '{east}', 'lights łódź floor 1 east');
INSERT INTO public.group_descriptions OVERRIDING SYSTEM VALUE VALUES (871800, NULL, NULL, '{}', 'former');
INSERT INTO public.group_descriptions OVERRIDING SYSTEM VALUE VALUES (871801, NULL, NULL, '{}', 'small');
INSERT INTO public.group_descriptions OVERRIDING SYSTEM VALUE VALUES (871802, NULL, NULL, '{}', 'blinds');

INSERT INTO public.groups OVERRIDING SYSTEM VALUE VALUES (871802, 'blinds', true, 5, 14, 10, -7, 10, 1, true, 2000000000, NULL, 3600, 0, 3, 3, '\x9c8dcf45100003', '\x01d9b4070e9ad0f83e1b9fde9125860df0805fc510a96075becc5dd82fd785c3a70c6f5deb430a5a175bd8ae5017b363a42224a80aa16a45b01354dbed75959bacfede0345ec9ee31f', '2026-02-24 04:01:37.233766+00', '2089-07-11 07:34:57.233766+00', 2, 2, 1, '2026-02-24 04:01:37.038686+00', NULL, 'coap://239.1.2.3:5690/ace-group/blinds');
INSERT INTO public.groups OVERRIDING SYSTEM VALUE VALUES (1, 'rewound', true, 5, 14, 10, -8, 10, 4, true, 2000000000, NULL, 3600, 0, 3, 65540, '\x9c8dcf32a60000', '\x01367953f4fb148ad7682a70c78375f8bfc0ef833a3cca4497563d12134f5d0a42ab99a7dbea4481b22d564bc620d1eaec59ea00f4ed30d8ca43b2a727fc3e52908228efeabdda7511', '2026-02-24 04:01:32.327304+00', '2089-07-11 07:34:52.327304+00', 65566, 0, 1, '2026-02-24 04:01:32.023396+00', NULL, NULL);
INSERT INTO public.groups OVERRIDING SYSTEM VALUE VALUES (871799, 'lights', true, 5, 14, 10, -8, 10, 4, true, 2000000000, NULL, 3600, 0, 3, 16, '\x9c8dcf34280010', '\x013e9f21ce4f8d58e9bdb52e14d9197b00a36a8e9213d924a6d15f45f283136d6faaaf1e1438afdb66a36d84015bc103a7a67615f4e0e4ebf6550ac4bb988de9ee4ae62c8ee84c273d', '2026-02-24 04:01:37.914633+00', '2089-07-11 07:34:57.914633+00', 11, 7, 1, '2026-02-24 04:01:32.704505+00', NULL, NULL);
INSERT INTO public.groups OVERRIDING SYSTEM VALUE VALUES (871801, 'small', true, 5, 14, 12, -8, 10, 4, true, 2000000000, NULL, 3600, 0, 3, 2, '\x9c8dcf40980002', '\x018286cbfc2ddf0e857b1d7a8670681f6bba727288e866fb77f05a6da5c29d3df678e97d2a99442f2595715e4ae751eee5eacec85c75b139fe11208852d4c2eb3217996fe71b3507f1', '2026-02-24 04:01:35.986683+00', '2089-07-11 07:34:55.986683+00', 1, 1, 1, '2026-02-24 04:01:35.893673+00', NULL, NULL);
INSERT INTO public.groups OVERRIDING SYSTEM VALUE VALUES (871800, 'former', true, 5, 14, 10, -8, 10, 4, true, 2000000000, NULL, 3600, 0, 3, 3, '\x9c8dcf3cff0003', NULL, '2026-02-24 04:01:35.573578+00', '2089-07-11 07:34:55.573578+00', 1, 0, 1, '2026-02-24 04:01:34.969515+00', '2026-02-24 04:01:35.584343+00', NULL);

INSERT INTO public.installation OVERRIDING SYSTEM VALUE VALUES (true, '\x01f65c28671b40937c5bf23acc7c6f37e59901dfeffdd5ebe915d5dc624177b12fe86d3d29ed259bcb225e6e693d80b0baa59bde6ae743e565', '2026-02-24 04:01:31.444832+00', '7610276992417798391 00000001 16384 16394');

INSERT INTO public.key_trees OVERRIDING SYSTEM VALUE VALUES (871802, -6469900548550079294, '\x01c38d5123c8ea62cac9698c7102e3856b66f2f11c2e99d08f956ba8483aa4ebb80fac287493d50e5826350fd9ea95f4e84d40dd9fe64e202a65e5fe69fe1b9458ba2e30450ad83933a5f31ea728d3f127a97f796201c368dc356cc7f2cd7797333442b0fabae744fda26ca462b506cd747ed8b4726747605531ab6bc6af6bcd9aa9');

INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('edhoc dh P-256', '\xa202676b6579666f6c6408a101a501020241022001215820c0e17bca38259d0c30018b030eecd916d53594ba775b699576fde41308346aac225820974c0b41a3a418844b60783572bdd22036e012a1a3ff988fcbb7d78e0781cb52', '\x01dac31858d020aa92467478f894c4e32a6f9e7886330f45eb37c86b6216a40d451d94b8cada1948b17ef96221446d6f65551f38100000443c1981a3b55aa4a047ad1366c66fae07357fb1fb1d2f0c84f8bd5599056064a54b');
INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('edhoc dh X25519', '\xa202676b6579666f6c6408a101a4010102410820042158200151b3d85b0fce3f7fd8bb3ac551e0b354c3fec023559b7ae026f22ae5a7367f', '\x014a9b8d0cfa3cc53ddabdcce019fc513c6fde237e75b2d6a4db2ed2ae82602e6d1f68f26aeba4a557ace4af35edfa6bb0fde28822cb93484bb961961ed2d4875773a57f29e38ed3bdcc8d86477f843fe44a5550fe555ac13a');
INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('group EdDSA sign', '\xa108a101a401010327200621582054bd7f5150e1b17c17a34762b5ac8131ce3c985dc64cc2bb5d21eb2963cd4243', '\x0186f1c9d762a78505ea9f21416be0d5d5ca945b712a7ff4b1f0c1f35a2c54654a127591de54db9ff8ab5b4ae65702fc7f4a73750182b9d3df2e28ed1744ccbe528bd5eda42d28c9e0b49cd39d900e180cb47a3c1573065d32');
INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('group EdDSA x509', '\x3081f63081a9a00302010202110095c8f747861b021e30104c83ff04be99300506032b657030123110300e06035504030c076b6579666f6c643020170d3730303130313030303030305a180f39393939313233313233353935395a30123110300e06035504030c076b6579666f6c64302a300506032b65700321000a54cea6f24f0ab95a87b6c5b95a69670e469f6dc7423fa04d3f6c84f251a477a3123010300e0603551d0f0101ff040403020780300506032b65700341000be26db3245b3770d9c09926bacea22cfdb7b43dff7613d503afbfc28a87212ecafef55daca640ddeb3dba73d52f26e77e4e2531ae64410066016b4828f5cc08', '\x0123a84102258b574d7a4a0684b148d439b22f8e5e103b3bee22d2c5b508fbbf2e51e3f3ffaa2ccc31265178d4747760e56758cb7e07cf09255930b32d6007bae7b525ce969a6458671e1df8721f882ac329c17446d7cf907f');
INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('edhoc sign Ed25519', '\xa202676b6579666f6c6408a101a4010102410d2006215820608cb3d7f1492cc2bd7d4f3dcf6fb61d101552dccdc89ed191e37a2c212957a3', '\x01e42b014995d6c6e9015649d06b6117f83e4e58de60de49525ef2c8a3101f40953e87bab05078b5760a7e5001d2fde5397d6e893fd22440fe6e8f36d8d97a5a8d8578679af7a5b3cd34d796d2b56f37e9cb3499ef9f2b636e');
INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('group EdDSA dh-256', '\xa108a101a4010103381a200421582043a5af2e13b96188318f855ef2689023ce6ecb6b0e2481e128ffc5dd5913d30a', '\x010fbde5111ee656646357dbe3db44f0214bdc8adfaa787a5d5fe5d3c6c103a27e358dbd2d2392c91c9f75c991da8b6de8e0a6b72b8d6bca20fa2421e80fa3c4f3492165148dfdbaa5736b3a848749b20d3e27b7b3d8ace6fa');
INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('group EdDSA dh-512', '\xa108a101a4010103381b20042158205efff1f0d297f2f64056436214881b177de054b8c33c855778228bb96a29b619', '\x0124c929b1cf89de4bdb11f57d81b536964120b534f219b12de6f2d58b9b3750f80488dc570de5bd941919ff941f651117182d2f1df19fd44a36687667a4292dcaef79066e24842e7a0324e308281d8093eb1e0fcaf7f44d2a');
INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('group ES256 sign', '\xa108a101a5010203262001215820ad7e879c270d959829103c842bfb9a92391be56e2ebffcc2bdc7ace5ada369772258205b69eb132a876630026d1219d3ef2a6293d4fa6df58a1ee6fef3622a7a3bff19', '\x016bcd0de4a43b5d5b2964705e617b2e8444eccc39f2c475ba25b0e50c9f67d1247a89232f0f07d6ba26901da065f6564ecdd8faf746e8c700cd76c4573e9ced711e7c090aa8f0e2d77c74cda6640347ad9704a3428988b1bb');
INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('group ES256 x509', '\x308201363081dda003020102021100e0b3f978621f8d1c348d9bc707015b2e300a06082a8648ce3d04030230123110300e06035504030c076b6579666f6c643020170d3730303130313030303030305a180f39393939313233313233353935395a30123110300e06035504030c076b6579666f6c643059301306072a8648ce3d020106082a8648ce3d030107034200046ac57f6b7f904f3b1d0b3d1548e329db045310b3747290df802a8fca8ed5847161475455a0594d1a0c88b94946e56ee4192229d91fb4853b5d27c3265d7204e4a3123010300e0603551d0f0101ff040403020388300a06082a8648ce3d04030203480030450220354a6f2179092da328778df4867deb1d675cd78433cc6dcb27ea0606083ff5c8022100cf01a65e9e5b6b78960842551df27b8ee0efaf7c11cd5571b2779b6effbfc50f', '\x011f81b14ff3b75cd33ac44ce7308addc699d1258fcf3935b6ce857b8ca51f50a8e1dceb9e3276d1c68a90c4c7a4f37781f49de9f79b19523186be5a11e687a540838f76708186e737fd73e9712b934b7e24ef6cdf739b00ae');
INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('edhoc sign P-256', '\xa202676b6579666f6c6408a101a501020241032001215820cac9570cf867a3d1c6c72eb67c766f100b5ba1822530d552d3a1c3c6c2748a4a225820956379307797ceb062227874aec1bf8e33ce8f883d09443facedc617fda03dad', '\x014105410b1583fe780fcd292a6180ba527f3a72091e63d09f1449767c0a9fa39fda5f8600a197fb696ae78c213147e8d7739f8bb36508a2aafeb93298bf60c53d6caf8052399acaba61ea0569dab169f6e34f55003e88a122');
INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('group ES256 dh-256', '\xa108a101a5010203381a2001215820002fa546a3cb765209059f45ad8a795571866b7b271da3ed30ab2917288a9cde22582094d13b0ab2d23d08c58c02fff5a8479e0d6afd43365e3ecd955f46cf828e811d', '\x01d60b42701a718fb486956fcd15e2c323fe8f93d12ae1a271fe35a97f3281b3cec437024d41533c0eacc1fef7b5291b9c36b7f73ce8539ba4367d4f8bdb96c50e9d5833911c22db37aa2faabeceaac9423fe4b32e462564d1');
INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('group ES256 dh-512', '\xa108a101a5010203381b2001215820b584ec51fe4cb772115b8e74c2db3e48818d1f1d12e8847ccbc77c9ccc1a3a8622582022407c6afb3cd3f8cba1968d166d22eb4775400d349903af702902f37799a597', '\x0107359d41eba5f30dbe51070d65c72d6954145fee5b32c3ecc8e02a74d915c3f85d5652bec2feaea78a2bf824f443f62b5ab0b5e81d8221ab0e44450e8510b93152aed2c29f43bef35afae725208b1ae181c2e89242671256');
INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('audit checkpoint', '\xa2026d6b6579666f6c6420617564697408a101a4010103272006215820ce30b1a80952d66418779e533e734573bfdd0b02e1650914938dbcacd04f609b', '\x01701804766f47d3ba363e39b00ab5dbc3fe250bed889862f4eb8110749dccfc803cf058dcf7e99d7df99c0499e299df4638f847cefaa7799b7fb82987a17390172064af5e11106dad451973bd8e04935958eef2b749aa56b2');
INSERT INTO public.manager_keys OVERRIDING SYSTEM VALUE VALUES ('audit chain', '\xa108a101a301012004215820ba43d9c9ee442bcaff4b20528815fe71169a159b34e24c4a1c9e7d0faf9ac004', '\x01ebc52aec98ef44483df837d02a46bf917bc343b400c4be6ab23cd6bf69509a85276fa26b620293f410fbfb0c95c390ccaf3dad9437441b700db8bbc7a3982317d5c25aaacc8323fb3ef6be4e231d08617c293846d90ead5f');

INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871799, 871799, 871799, 6, '\x01', '\xa108a101a401010327200621582091fb5aed73ddcf8adf4765f4ed42252ebd3634a9a74927485119c30b6cbe6cad', '\xa921f43521bd189da064b72e352fd68500517f34e5dd87d7d4422f13920a9266', '\x82666c696768747306', '\x97a387bd9e7939a7', 2, '2026-02-24 04:01:33.087851+00', NULL, NULL, NULL);
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871800, 871799, 871800, 6, '\x02', '\xa108a101a4010103272006215820ef2e090ec48fcb6ec730f5d85926214adec3a716f4da30e57a72811b51739914', '\x166aaf5a880fd24d6c08be83755d42db577948aa91e21a8aa4778b0f93938019', '\x82666c696768747306', '\x98c01e8a89315b3c', 3, '2026-02-24 04:01:33.689104+00', NULL, NULL, NULL);
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871801, 871799, 871801, 6, '\x03', '\xa108a101a4010103272006215820bca586841956faf6d70d587c18398cc81f161ecbd8a9ec84e6dbd8b1d3bd105c', '\xce739133b7fb7090353111dd85daa53484fd006f48942d374c1d6835d99ecf28', '\x82666c696768747306', '\x3c96d7e45e82ee29', 4, '2026-02-24 04:01:33.822452+00', NULL, NULL, NULL);
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871802, 871799, 871802, 6, '\x04', '\xa108a101a40101032720062158207092d408b6d3c7f5e0d16a5995c7ed0a6b60bc751e27933e14ea991790789de5', '\x9ab31303b1277574eeb5f640c8588e6790f73548433aabb4849a3199be850001', '\x82666c696768747306', '\x08e1525ff3e47292', 5, '2026-02-24 04:01:34.769606+00', 5, '2026-02-24 04:01:34.804602+00', 'eviction');
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871803, 871800, 871804, 6, '\x01', '\xa202666d656d62657208a101a40101032720062158207a57e3a27f0e0e33c987660eca91cb7ee3e43146c82a02212fe5a9972b106674', '\x589de2611bec9521f9f5bb67cc486ec3d1bbfecbb005b539ecac10035dc3ee19', '\x8266666f726d657206', '\x3fe57380e5f55a9d', 2, '2026-02-24 04:01:35.54076+00', 2, '2026-02-24 04:01:35.572106+00', 'device_deleted');
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871804, 871799, 871805, 6, '\x05', '\xa202666d656d62657208a101a40101032720062158202d44baa5c2f25fd607ff8a88122a1eceab24ba6c05a028663a700d841da9aad1', '\x95491838b702504aaca93524a3ba2c63a8cf6db04a42e26cdf6e90bf442ecb08', '\x82666c696768747306', '\x52afc970497ef405', 7, '2026-02-24 04:01:35.726352+00', 8, '2026-02-24 04:01:35.783632+00', 'device_revoked');
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871805, 871799, 871806, 6, '\x06', '\xa202666d656d62657208a101a40101032720062158208294d12d38707a0d738c421ac3c08d8406977af218ce0dd3d2d0527e47434dba', '\xa1a428917459d0eccd2c40c161a18ce7379e3498c923c88995a0e84f88a3396e', '\x82666c696768747306', '\x1a8ca3838ab0f43d', 8, '2026-02-24 04:01:35.762389+00', 9, '2026-02-24 04:01:35.806138+00', 'eviction');
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871806, 871799, 871807, 6, '\x07', '\xa202666d656d62657208a101a40101032720062158206454a79ec026fb5812a752e0dc1e46c5cfd5c7423c2512bb5e80f9ceabfbb1ec', '\x26b8149b264cb5ac58bc4c69ab6f439665af9510fabfac1f9d6147af70f8b653', '\x82666c696768747306', '\x928b916d3c7d59a3', 11, '2026-02-24 04:01:35.867877+00', 11, '2026-02-24 04:01:35.883338+00', 'eviction');
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871807, 871801, 871808, 6, '\x01', '\xa202666d656d62657208a101a40101032720062158204f1115c34348acf224304cec6881bdc6a101ec2e9166273cbd18b510c6d0af01', '\xb2aeb4cd46a2efdd7fb0d88f5b541b6599a7f7f4b1de72cc47c32bf95d4ff223', '\x8265736d616c6c06', '\xbccf544302006d96', 2, '2026-02-24 04:01:35.987959+00', NULL, NULL, NULL);
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871809, 871802, 871810, 6, '\x01', '\xa202666d656d62657208a101a5010203262001215820f17bbec39cef2c21cd9cfb0103c84a121e3e299802b46d75306d57dfeb0c2b4a2258200672d9ccb359585b8881b53ffa95110c108d354fc51aecbfededd78029e6a3b6', '\xf17bbec39cef2c21cd9cfb0103c84a121e3e299802b46d75306d57dfeb0c2b4a', '\x8266626c696e647306', '\x3b5bf0b1b64831c3', 2, '2026-02-24 04:01:37.173125+00', NULL, NULL, NULL);
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871810, 871802, 871811, 6, '\x02', '\xa202666d656d62657208a101a5010203262001215820758aa1ea451ff1243522b0133af5b2d79c505fce13be93483cd3dc8c1998cd2c225820b7b5054873bbc8d0f2d718c58a94e0da68d7ad9681d370729daad6714b6a9128', '\x758aa1ea451ff1243522b0133af5b2d79c505fce13be93483cd3dc8c1998cd2c', '\x8266626c696e647306', '\x1168a75a6922f552', 3, '2026-02-24 04:01:37.23513+00', NULL, NULL, NULL);
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871811, 871799, 871812, 6, '\x08', '\xa202666d656d62657208a101a4010103272006215820aafc32e326101adb0eedfd0ceadfc3841d62d73e591a094dd1740a268bff0790', '\x5eab1b4333bb7ced1ee887487feddcec02228fc1e28ec0e7537b8a8ba9efed58', '\x82666c696768747306', '\x6fccaf9a51b34add', 13, '2026-02-24 04:01:37.384001+00', NULL, NULL, NULL);
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871812, 871799, 871813, 6, '\x09', '\xa202666d656d62657208a101a4010103272006215820b54193beebceea0b4cdbbfced0fee05ede04f03757e4811c06d0c509f4f5e4b6', '\x526dfd92fe39ca4431436c49aece7efe5a120e67af8f18d5f27abfb4612fc20e', '\x82666c696768747306', '\x2c3fc84b9e9cae1c', 14, '2026-02-24 04:01:37.8264+00', NULL, NULL, NULL);
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871813, 871799, 871815, 6, '\x0a', '\xa202666d656d62657208a101a401010327200621582009b671ab49784ab12a6e1979e83f4a6e45697c8a2116e422b2dca094d45c18e2', '\x4a0742e82098bf01d12acf5c560330481707e34fa759182e83e34f8b6979ff71', '\x82666c696768747306', '\x2d658ae7cc99cbd8', 15, '2026-02-24 04:01:37.869471+00', NULL, NULL, NULL);
INSERT INTO public.members OVERRIDING SYSTEM VALUE VALUES (871814, 871799, 871814, 6, '\x0b', '\xa202666d656d62657208a101a4010103272006215820da355adc9efe9a6b20dafba8f80d84757528bca6ade60c5b238f0b9ac70543c1', '\xda13189581677fb099d24d9c25e9162295cac7d471e927ad3aa1b75869d54a35', '\x82666c696768747306', '\x099f346b231907ba', 16, '2026-02-24 04:01:37.915981+00', NULL, NULL, NULL);

INSERT INTO public.observations OVERRIDING SYSTEM VALUE VALUES (871799, 871807, 'control', 871801, NULL, 413615703, '127.0.0.1:47508', '127.0.0.1:15683', '\x', '\x', NULL, false, 2, 0, NULL, 'coap://127.0.0.1:47508/node', 871808);
INSERT INTO public.observations OVERRIDING SYSTEM VALUE VALUES (871800, 871814, 'group', 871799, 871815, 413615703, '127.0.0.1:15684', '127.0.0.1:15683', '\xe96aec13', '\x02010f03', NULL, false, 16, 0, NULL, NULL, NULL);

INSERT INTO public.paces OVERRIDING SYSTEM VALUE VALUES (871802, 50);

INSERT INTO public.pending_devices OVERRIDING SYSTEM VALUE VALUES (871799, '\x3d347952b2e27ee8ac24fb994cb043409d01a8a65a4bd099ebab6135eb755631', '\xa202686e6577636f6d657208a101a4010220012158203d347952b2e27ee8ac24fb994cb043409d01a8a65a4bd099ebab6135eb755631225820c4d68ac80bceb951bcd86a69bbd51e9801d800db19db27837f6e8778946f794a', NULL, '127.0.0.1:36698', '2026-02-24 04:01:34.949129+00', '2026-02-24 04:01:34.949129+00', false);

INSERT INTO public.receipts OVERRIDING SYSTEM VALUE VALUES (871811, NULL, NULL, 16, '2026-02-24 04:01:37.93449+00');
INSERT INTO public.receipts OVERRIDING SYSTEM VALUE VALUES (871812, NULL, NULL, 16, '2026-02-24 04:01:37.93449+00');
INSERT INTO public.receipts OVERRIDING SYSTEM VALUE VALUES (871813, NULL, NULL, 16, '2026-02-24 04:01:37.945416+00');
INSERT INTO public.receipts OVERRIDING SYSTEM VALUE VALUES (871799, NULL, NULL, 16, '2026-02-24 04:01:38.004682+00');
INSERT INTO public.receipts OVERRIDING SYSTEM VALUE VALUES (871800, NULL, NULL, 16, '2026-02-24 04:01:38.388996+00');
INSERT INTO public.receipts OVERRIDING SYSTEM VALUE VALUES (871801, NULL, NULL, 16, '2026-02-24 04:01:38.792422+00');

INSERT INTO public.rewinds OVERRIDING SYSTEM VALUE VALUES ('2026-02-24 04:01:32.31663+00', '2026-02-24 04:01:32.081945+00');

INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871799, '\x01', 871799, '\xa108a101a401010327200621582091fb5aed73ddcf8adf4765f4ed42252ebd3634a9a74927485119c30b6cbe6cad', 2, NULL, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871799, '\x02', 871800, '\xa108a101a4010103272006215820ef2e090ec48fcb6ec730f5d85926214adec3a716f4da30e57a72811b51739914', 3, NULL, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871799, '\x03', 871801, '\xa108a101a4010103272006215820bca586841956faf6d70d587c18398cc81f161ecbd8a9ec84e6dbd8b1d3bd105c', 4, NULL, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871799, '\x04', 871802, '\xa108a101a40101032720062158207092d408b6d3c7f5e0d16a5995c7ed0a6b60bc751e27933e14ea991790789de5', 5, 5, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871800, '\x01', 871803, '\xa202666d656d62657208a101a40101032720062158207a57e3a27f0e0e33c987660eca91cb7ee3e43146c82a02212fe5a9972b106674', 2, 2, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871799, '\x05', 871804, '\xa202666d656d62657208a101a40101032720062158202d44baa5c2f25fd607ff8a88122a1eceab24ba6c05a028663a700d841da9aad1', 7, 8, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871799, '\x06', 871805, '\xa202666d656d62657208a101a40101032720062158208294d12d38707a0d738c421ac3c08d8406977af218ce0dd3d2d0527e47434dba', 8, 9, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871799, '\x07', 871806, '\xa202666d656d62657208a101a40101032720062158206454a79ec026fb5812a752e0dc1e46c5cfd5c7423c2512bb5e80f9ceabfbb1ec', 11, 11, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871801, '\x01', 871807, '\xa202666d656d62657208a101a40101032720062158204f1115c34348acf224304cec6881bdc6a101ec2e9166273cbd18b510c6d0af01', 2, NULL, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871802, '\x01', 871809, '\xa202666d656d62657208a101a5010203262001215820f17bbec39cef2c21cd9cfb0103c84a121e3e299802b46d75306d57dfeb0c2b4a2258200672d9ccb359585b8881b53ffa95110c108d354fc51aecbfededd78029e6a3b6', 2, NULL, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871802, '\x02', 871810, '\xa202666d656d62657208a101a5010203262001215820758aa1ea451ff1243522b0133af5b2d79c505fce13be93483cd3dc8c1998cd2c225820b7b5054873bbc8d0f2d718c58a94e0da68d7ad9681d370729daad6714b6a9128', 3, NULL, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871799, '\x08', 871811, '\xa202666d656d62657208a101a4010103272006215820aafc32e326101adb0eedfd0ceadfc3841d62d73e591a094dd1740a268bff0790', 13, NULL, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871799, '\x09', 871812, '\xa202666d656d62657208a101a4010103272006215820b54193beebceea0b4cdbbfced0fee05ede04f03757e4811c06d0c509f4f5e4b6', 14, NULL, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871799, '\x0a', 871813, '\xa202666d656d62657208a101a401010327200621582009b671ab49784ab12a6e1979e83f4a6e45697c8a2116e422b2dca094d45c18e2', 15, NULL, 6);
INSERT INTO public.sender_ids OVERRIDING SYSTEM VALUE VALUES (871799, '\x0b', 871814, '\xa202666d656d62657208a101a4010103272006215820da355adc9efe9a6b20dafba8f80d84757528bca6ade60c5b238f0b9ac70543c1', 16, NULL, 6);

INSERT INTO public.servers OVERRIDING SYSTEM VALUE VALUES (413615703, '2026-02-24 04:01:42.58914+00');

INSERT INTO public.sessions OVERRIDING SYSTEM VALUE VALUES ('\x450ca2cc3e355c0a6f27a850706d7b563f3e01b1a829db729383b8f522f6752a', 871799, '2026-02-24 04:01:32.938416+00', '2026-02-24 16:01:32.938416+00');

INSERT INTO public.setup_links OVERRIDING SYSTEM VALUE VALUES ('\x57602d88e699789d14004905a4d39aac626e482edbadf4424853b539baebe407', '2026-02-25 04:01:31.560087+00');

INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (1, 0, '\x01669232e129605811d8ac04c68dbedd2cf5d7fb69c12ee289f1fba9cb3530b61d1d8a1c7529c10fdc3f3fc1dc366de0381d43051e910d796f618b0958ec7ddf5de36ddc9bd19a35de', '2026-02-24 04:01:32.078726+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (1, 1, '\x01c28690effb4aa84dc9608d2a4ee1ead0c968703c335245a901c2d16173bfc7c3b97678d851e655440872657e6b28630636a726897cece32e74166d9b23fe87588ba06c8322b1a677', '2026-02-24 04:01:32.327304+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 0, '\x010b6ddf34fe6799ac6e47d83b16da87575ff7f415929ba0b9a7497e230e7c1425cbed0759b59a5063f03558ecb1dfe2a1d6cede0aa255f3a8cbc4b19d57b3159e30c6ff9d1700236c', '2026-02-24 04:01:32.759899+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 1, '\x011854d9660219851c5e9c53e55489c503875a7c79681afc30e3a7d3498288c223b8ef907538e668cc45ac71a9e69a4c51878e610bf7d94c3c3408958687a17f951164d1b3780f50d4', '2026-02-24 04:01:33.082507+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 2, '\x01fb98e29fc01e1b132bd9b2612c2cb0e45452e982bae921ccf37f22746430eeb559384e93e8e22f112f7cc6dc38a3221be2af1c69c333400e1f551abf47cbed60ce7f7458fd42bb33', '2026-02-24 04:01:33.680276+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 3, '\x0123fdb52a55c862d73d5e946fd708627526044c492d0eb44da8ea82ffa692f560e5c6ffacc5febe655d9ac988cabe2ddb6f7f2652c0f30a5d205030b926f2caa321cf689718fb74e2', '2026-02-24 04:01:33.817835+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 4, '\x01c609456ce5ac9f7ed18e8c1f8417438f6fc73828bc05757a4bf63797d0b43ba173c50d3762d531750ed97c33295904f3bef6e3fdcb1cdc086c98a7787464b316540e01fc617807e9', '2026-02-24 04:01:34.762729+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 5, '\x0117103d52941c301ad207937fcbd726ee3f6a94a236c97ca3102e19bfde9a8bfb7a06ada7d5e61cbb5b15c46d02b95cb6fc8f379a0273a195e019dc790d5190a487ab8b2ff6b61fef', '2026-02-24 04:01:34.805922+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 6, '\x01120ebbc8be41855fd4108f521162b933420e044c66231391ad4bf757ce2ea1c4f46b1401795f5f8a2754cbcc43a5302dd75539b9a7c8e2d420fc26de96a49801b6ce0258adf1e2d6', '2026-02-24 04:01:35.725013+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 7, '\x010c0be582d2fa94631bb517e8d09ef7ad6be951513d5d61f50828f737c26067632b844bd4621194b3a4310f8e19a5e2cc4c7d6b0637dbe04fcf45ff7c4ababccccbc0d36af94f18ff', '2026-02-24 04:01:35.759876+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 8, '\x019405e82c9bdb14dcdac6a02c650db459aee553fc618b919de3dec53a9d6fbd9e6ae97be042ef6d7a0211980877fd66e68ae654093f95b41c4306cded7b24fc4a1c3977588553b7fc', '2026-02-24 04:01:35.78513+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 9, '\x01c6db50fa62f75ce96143ff2c8abd2a82c45c5d358628c03d48eaf3178fae811dbf8aa2765bd9111359788392bf31c09fe589e6085d9ae55906433694eca84c094eaae3ae50bb55e8', '2026-02-24 04:01:35.809754+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 10, '\x019f5562475b0bdfaca33ca6b7bafeef05a31bcfa39fe8af3dc9c127f1e7bb16ecf92244dcf9ef194557b4fd0be55d80cbcc9e7c8df8ad43005ce04427a9edbc97f082e6e15bc6d12a', '2026-02-24 04:01:35.866496+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 11, '\x01d2c892ca20d73c3cdd6a5970d7d2df1d01a3916a158141c13e89151fc59ee737d1b37c82d421bfbe69f5c427b5fbd6daa8b8ce7ab6c3bcb88bc573537d5ff2bda721aa8c7b4df49c', '2026-02-24 04:01:35.883972+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871801, 0, '\x0149e041eb4e994bcda46d6f5f663610a7e15c272137f7b21e15c2e764e9ed2320b349178242584d2bc088e95f49594122bb6e24ef39fc54a086a39265e7ff04af60a901f9c2a1e317', '2026-02-24 04:01:35.917913+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871801, 1, '\x018d403116127eb1db29f3961713712456579395d49c673f989cc8b75d632c2f689ae6d42df8174a9cbe24b4ee7719fb0bc81249534dd7fd5a5dd565fdf3264efd2770d182687da20d', '2026-02-24 04:01:35.986683+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871802, 0, '\x0130f25b66bb36e9198fd4c010c180352e09b0154da76066009af3af5c26e22659ff09478daee780fbab435195592bac2a2e4a7a58f0bc8e7322cd75843f14844f65196dedcad1ae1f', '2026-02-24 04:01:37.070887+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871802, 1, '\x01b6b2a231c07ab2f11da55feb7b92adbb608da36b8ced1a14d25a63a7a4773574449893416c09cb746212297a4cacd13c07f66d1a4f1154a742fa0175eb58a6aacef32e8078432ba0', '2026-02-24 04:01:37.171831+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871802, 2, '\x0169e224d19704b3a9c47310335b4fd74df1288b069b1b4df6e792f63b702986cb0fc3f7a6f3b12a3297e8e64d9b49a09f622a03d531cfefaf257aba0ca7ed90181a202d594c604da3', '2026-02-24 04:01:37.233766+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 12, '\x01fa6ebacd1b49bbc2975d70278dcddd354bfd0c9bff8a69f41408a8ae200b747c16afd80f81b138dc70d1749bc772bbb4b24549f79158d52c9a311624ce6c2096270d4f18b4b68086', '2026-02-24 04:01:37.382764+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 13, '\x01edd332aaab0f6e60eaaba11c5f429f02cfe41d6987b0e98e9f5e7f8d62ad0c6d65c4052d46fa1bcd981f06f3ab9fb3fc3f79152fcd4217a41e22f0e8277cbe124f989dd2116d85ca', '2026-02-24 04:01:37.824863+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 14, '\x013f7783d0f72033249e0216a2d5ec4012f2629dc61d79f8f886a025a1dc84674493e4b77b0ed4518f6d5968564f61365f502220bde5d0a04f6660df1ea435becc239e40aad4c4bcbe', '2026-02-24 04:01:37.867273+00');
INSERT INTO public.signature_keys OVERRIDING SYSTEM VALUE VALUES (871799, 15, '\x018036a49051bbb7588d5e8f286c706a4d6a8874c7e96c98a54dd26bca7ec32debf228f7c1b1a1cb09e3d37de68d02f97b070935e4aeb830af21f61a3518edc1686c748c778515cd96', '2026-02-24 04:01:37.914633+00');

INSERT INTO public.spent_sequences OVERRIDING SYSTEM VALUE VALUES ('\x23efb0d2a57300bcf94916a8c65004c179b6e4885d07e5028234a2a9ec999fb9', 2396208904);

INSERT INTO public.token_cutoffs OVERRIDING SYSTEM VALUE VALUES ('member-ended', 'lights', '2026-02-24 04:01:34.802544+00');
INSERT INTO public.token_cutoffs OVERRIDING SYSTEM VALUE VALUES ('scrapped', '', '2026-02-24 04:01:35.569166+00');
INSERT INTO public.token_cutoffs OVERRIDING SYSTEM VALUE VALUES ('stolen', '', '2026-02-24 04:01:35.778825+00');
INSERT INTO public.token_cutoffs OVERRIDING SYSTEM VALUE VALUES ('evicted', 'lights', '2026-02-24 04:01:35.804358+00');
INSERT INTO public.token_cutoffs OVERRIDING SYSTEM VALUE VALUES ('visitor', 'lights', '2026-02-24 04:01:35.880197+00');

INSERT INTO public.tree_members OVERRIDING SYSTEM VALUE VALUES (871809);
INSERT INTO public.tree_members OVERRIDING SYSTEM VALUE VALUES (871810);

INSERT INTO public.users OVERRIDING SYSTEM VALUE VALUES (871800, 'caretaker', '$argon2id$v=19$m=19456,t=2,p=1$gpGLRDNclHRFQPSH7KAZLw$jNv8DIXUm9PXOOAKFKlzQKtzHBFTe0cKAJBpTTMv7Q0', 'operator', '{lights}', false, '{}', '2026-02-24 04:01:32.896524+00', NULL);
INSERT INTO public.users OVERRIDING SYSTEM VALUE VALUES (871799, 'admin', '$argon2id$v=19$m=19456,t=2,p=1$mz9Bxfftye3f9ntY96QjEw$YDArCEehzcL3kIlpgG1L72MI98eL9jAfPO+2llBJcDQ', 'administrator', NULL, false, '{127.0.0.1}', '2026-02-24 04:01:32.846666+00', '2026-02-24 04:01:32.938416+00');

SELECT pg_catalog.setval('public.announcement_numbers', 1, true);

SELECT pg_catalog.setval('public.announcements_id_seq', 871799, true);

SELECT pg_catalog.setval('public.api_tokens_id_seq', 871800, true);

SELECT pg_catalog.setval('public.audit_id_seq', 871935, true);

SELECT pg_catalog.setval('public.authorization_servers_id_seq', 871799, true);

SELECT pg_catalog.setval('public.certificate_authorities_id_seq', 871799, true);

SELECT pg_catalog.setval('public.channels_id_seq', 871817, true);

SELECT pg_catalog.setval('public.devices_id_seq', 871815, true);

SELECT pg_catalog.setval('public.former_credentials_id_seq', 871799, true);

SELECT pg_catalog.setval('public.groups_id_seq', 871802, true);

SELECT pg_catalog.setval('public.members_id_seq', 871814, true);

SELECT pg_catalog.setval('public.observations_id_seq', 871800, true);

SELECT pg_catalog.setval('public.pending_devices_id_seq', 871799, true);

SELECT pg_catalog.setval('public.recipient_ids', 256, true);

SELECT pg_catalog.setval('public.users_id_seq', 871800, true);

ALTER TABLE ONLY public._sqlx_migrations
    ADD CONSTRAINT _sqlx_migrations_pkey PRIMARY KEY (version);

ALTER TABLE ONLY public.access_tokens
    ADD CONSTRAINT access_tokens_pkey PRIMARY KEY (digest);

ALTER TABLE ONLY public.announcements
    ADD CONSTRAINT announcements_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.api_tokens
    ADD CONSTRAINT api_tokens_hash_key UNIQUE (hash);

ALTER TABLE ONLY public.api_tokens
    ADD CONSTRAINT api_tokens_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.audit_chain
    ADD CONSTRAINT audit_chain_pkey PRIMARY KEY (singleton);

ALTER TABLE ONLY public.audit_unlinked
    ADD CONSTRAINT audit_unlinked_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.authorization_servers
    ADD CONSTRAINT authorization_servers_name_key UNIQUE (name);

ALTER TABLE ONLY public.authorization_servers
    ADD CONSTRAINT authorization_servers_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.certificate_authorities
    ADD CONSTRAINT certificate_authorities_name_key UNIQUE (name);

ALTER TABLE ONLY public.certificate_authorities
    ADD CONSTRAINT certificate_authorities_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.certificate_expiries
    ADD CONSTRAINT certificate_expiries_pkey PRIMARY KEY (device_id, member_id);

ALTER TABLE ONLY public.challenges
    ADD CONSTRAINT challenges_pkey PRIMARY KEY (device_id);

ALTER TABLE ONLY public.channel_aliases
    ADD CONSTRAINT channel_aliases_pkey PRIMARY KEY (channel_id, recipient_id);

ALTER TABLE ONLY public.channels
    ADD CONSTRAINT channels_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.contacts
    ADD CONSTRAINT contacts_pkey PRIMARY KEY (device_id);

ALTER TABLE ONLY public.devices
    ADD CONSTRAINT devices_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.enrolment_window
    ADD CONSTRAINT enrolment_window_pkey PRIMARY KEY (singleton);

ALTER TABLE ONLY public.epochs
    ADD CONSTRAINT epochs_pkey PRIMARY KEY (group_id, epoch);

ALTER TABLE ONLY public.former_credentials
    ADD CONSTRAINT former_credentials_pkey PRIMARY KEY (group_id, sender_id, id);

ALTER TABLE ONLY public.epochs
    ADD CONSTRAINT gid_never_reassigned UNIQUE (gid);

ALTER TABLE ONLY public.gid_prefixes
    ADD CONSTRAINT gid_prefixes_pkey PRIMARY KEY (prefix);

ALTER TABLE ONLY public.grants
    ADD CONSTRAINT grants_pkey PRIMARY KEY (group_id, device_id, source);

ALTER TABLE ONLY public.group_descriptions
    ADD CONSTRAINT group_descriptions_pkey PRIMARY KEY (group_id);

ALTER TABLE ONLY public.groups
    ADD CONSTRAINT groups_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.installation
    ADD CONSTRAINT installation_pkey PRIMARY KEY (singleton);

ALTER TABLE ONLY public.key_trees
    ADD CONSTRAINT key_trees_pkey PRIMARY KEY (group_id);

ALTER TABLE ONLY public.manager_keys
    ADD CONSTRAINT manager_keys_pkey PRIMARY KEY (purpose);

ALTER TABLE ONLY public.members
    ADD CONSTRAINT members_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.observations
    ADD CONSTRAINT observations_member_id_resource_key UNIQUE (member_id, resource);

ALTER TABLE ONLY public.observations
    ADD CONSTRAINT observations_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.paces
    ADD CONSTRAINT paces_pkey PRIMARY KEY (group_id);

ALTER TABLE ONLY public.pending_devices
    ADD CONSTRAINT pending_devices_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.pending_devices
    ADD CONSTRAINT pending_devices_public_key_key UNIQUE (public_key);

ALTER TABLE ONLY public.receipts
    ADD CONSTRAINT receipts_pkey PRIMARY KEY (member_id);

ALTER TABLE ONLY public.rewinds
    ADD CONSTRAINT rewinds_pkey PRIMARY KEY (noticed_at);

ALTER TABLE ONLY public.sender_ids
    ADD CONSTRAINT sender_id_never_reassigned PRIMARY KEY (group_id, sender_id);

ALTER TABLE ONLY public.servers
    ADD CONSTRAINT servers_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.sessions
    ADD CONSTRAINT sessions_pkey PRIMARY KEY (hash);

ALTER TABLE ONLY public.setup_links
    ADD CONSTRAINT setup_links_pkey PRIMARY KEY (hash);

ALTER TABLE ONLY public.signature_keys
    ADD CONSTRAINT signature_keys_pkey PRIMARY KEY (group_id, epoch);

ALTER TABLE ONLY public.spent_sequences
    ADD CONSTRAINT spent_sequences_pkey PRIMARY KEY (digest);

ALTER TABLE ONLY public.token_cutoffs
    ADD CONSTRAINT token_cutoffs_pkey PRIMARY KEY (device_name, group_name);

ALTER TABLE ONLY public.tree_members
    ADD CONSTRAINT tree_members_pkey PRIMARY KEY (member_id);

ALTER TABLE ONLY public.users
    ADD CONSTRAINT users_name_key UNIQUE (name);

ALTER TABLE ONLY public.users
    ADD CONSTRAINT users_pkey PRIMARY KEY (id);

CREATE INDEX access_tokens_device ON public.access_tokens USING btree (device_id);

CREATE INDEX access_tokens_expiry ON public.access_tokens USING btree (expires_at) WHERE in_force;

CREATE UNIQUE INDEX access_tokens_in_force ON public.access_tokens USING btree (device_id) WHERE in_force;

CREATE INDEX announcements_group ON public.announcements USING btree (group_id);

CREATE UNIQUE INDEX api_tokens_name ON public.api_tokens USING btree (name) WHERE (revoked_at IS NULL);

CREATE INDEX audit_action ON public.audit_linked USING btree (action, "time", id);

CREATE INDEX audit_actor ON public.audit_linked USING btree (actor, "time", id);

CREATE INDEX audit_changes ON public.audit_linked USING btree ("time", id) WHERE (((actor ~~ 'user:%'::text) OR (actor ~~ 'token:%'::text)) AND (action <> ALL (ARRAY['login.succeeded'::text, 'login.ended'::text, 'access.refused'::text, 'audit.exported'::text])));

CREATE INDEX audit_device ON public.audit_linked USING btree (device_name, "time", id) WHERE (device_name IS NOT NULL);

CREATE INDEX audit_group ON public.audit_linked USING btree (group_name, "time", id) WHERE (group_name IS NOT NULL);

CREATE INDEX audit_position ON public.audit_linked USING btree ("position", id);

CREATE INDEX audit_time ON public.audit_linked USING btree ("time", id);

CREATE UNIQUE INDEX certificate_authorities_certificate ON public.certificate_authorities USING btree (sha256(certificate));

CREATE INDEX certificate_expiries_time ON public.certificate_expiries USING btree (expires_at);

CREATE INDEX certificate_expiries_unread ON public.certificate_expiries USING btree (device_id) WHERE (unread IS NOT NULL);

CREATE INDEX channel_aliases_recipient ON public.channel_aliases USING btree (recipient_id);

CREATE INDEX channels_device ON public.channels USING btree (device_id);

CREATE INDEX channels_expiry ON public.channels USING btree (expires_at) WHERE (expires_at IS NOT NULL);

CREATE INDEX channels_recipient ON public.channels USING btree (recipient_id);

CREATE INDEX devices_former ON public.devices USING btree (name) WHERE (deleted_at IS NOT NULL);

CREATE INDEX devices_kid ON public.devices USING btree (kid) WHERE ((deleted_at IS NULL) AND (kid IS NOT NULL));

CREATE UNIQUE INDEX devices_name ON public.devices USING btree (name) WHERE ((deleted_at IS NULL) OR retained);

CREATE UNIQUE INDEX devices_public_key ON public.devices USING btree (public_key) WHERE ((deleted_at IS NULL) OR (revoked_at IS NOT NULL));

CREATE INDEX devices_revoked ON public.devices USING btree (name) WHERE (revoked_at IS NOT NULL);

CREATE INDEX devices_thumbprint ON public.devices USING btree (SUBSTRING(thumbprint FROM 1 FOR 8)) WHERE (deleted_at IS NULL);

CREATE INDEX epochs_announced ON public.epochs USING btree (group_id, unicast_at) WHERE (unicast_at IS NOT NULL);

CREATE INDEX epochs_created ON public.epochs USING btree (created_at);

CREATE INDEX epochs_incomplete ON public.epochs USING btree (group_id, epoch) WHERE (completed_at IS NULL);

CREATE INDEX grants_device ON public.grants USING btree (device_id);

CREATE INDEX groups_former ON public.groups USING btree (name) WHERE (deleted_at IS NOT NULL);

CREATE UNIQUE INDEX groups_name ON public.groups USING btree (name) WHERE (deleted_at IS NULL);

CREATE UNIQUE INDEX members_current ON public.members USING btree (group_id, device_id) WHERE (left_at IS NULL);

CREATE INDEX members_device ON public.members USING btree (device_id) INCLUDE (left_at);

CREATE INDEX members_former ON public.members USING btree (group_id, left_at) WHERE (left_at IS NOT NULL);

CREATE INDEX members_joined ON public.members USING btree (joined_at);

CREATE UNIQUE INDEX members_public_key ON public.members USING btree (group_id, public_key) WHERE (left_at IS NULL);

CREATE INDEX observations_channel ON public.observations USING btree (channel_id);

CREATE INDEX observations_group ON public.observations USING btree (group_id);

CREATE INDEX sender_ids_first ON public.sender_ids USING btree (group_id, first_epoch);

CREATE INDEX sender_ids_member ON public.sender_ids USING btree (member_id);

CREATE INDEX sender_ids_stale ON public.sender_ids USING btree (group_id, stale_epoch) WHERE (stale_epoch IS NOT NULL);

CREATE INDEX sessions_user ON public.sessions USING btree (user_id);

CREATE INDEX signature_keys_ended ON public.signature_keys USING btree (ended_at);

CREATE UNIQUE INDEX users_name_in_any_case ON public.users USING btree (lower(name));

CREATE TRIGGER changed_certificate AFTER UPDATE OF credential ON public.devices FOR EACH ROW WHEN (((new.credential IS DISTINCT FROM old.credential) AND (public.may_expire(new.credential) OR public.may_expire(old.credential)))) EXECUTE FUNCTION public.queue_certificate();

CREATE TRIGGER changed_certificate AFTER UPDATE OF credential ON public.members FOR EACH ROW WHEN (((new.credential IS DISTINCT FROM old.credential) AND (public.may_expire(new.credential) OR public.may_expire(old.credential)))) EXECUTE FUNCTION public.queue_certificate();

CREATE TRIGGER new_certificate AFTER INSERT ON public.devices FOR EACH ROW WHEN (public.may_expire(new.credential)) EXECUTE FUNCTION public.queue_certificate();

CREATE TRIGGER new_certificate AFTER INSERT ON public.members FOR EACH ROW WHEN (public.may_expire(new.credential)) EXECUTE FUNCTION public.queue_certificate();

CREATE TRIGGER new_contacts AFTER INSERT ON public.devices REFERENCING NEW TABLE AS enrolled FOR EACH STATEMENT EXECUTE FUNCTION public.add_contacts();

ALTER TABLE ONLY public.access_tokens
    ADD CONSTRAINT access_tokens_device_id_fkey FOREIGN KEY (device_id) REFERENCES public.devices(id);

ALTER TABLE ONLY public.access_tokens
    ADD CONSTRAINT access_tokens_server_id_fkey FOREIGN KEY (server_id) REFERENCES public.authorization_servers(id) ON DELETE CASCADE;

ALTER TABLE ONLY public.announcements
    ADD CONSTRAINT announcements_group_id_fkey FOREIGN KEY (group_id) REFERENCES public.groups(id);

ALTER TABLE ONLY public.challenges
    ADD CONSTRAINT challenges_device_id_fkey FOREIGN KEY (device_id) REFERENCES public.devices(id);

ALTER TABLE ONLY public.channel_aliases
    ADD CONSTRAINT channel_aliases_channel_id_fkey FOREIGN KEY (channel_id) REFERENCES public.channels(id) ON DELETE CASCADE;

ALTER TABLE ONLY public.channels
    ADD CONSTRAINT channels_device_id_fkey FOREIGN KEY (device_id) REFERENCES public.devices(id);

ALTER TABLE ONLY public.epochs
    ADD CONSTRAINT epochs_group_id_fkey FOREIGN KEY (group_id) REFERENCES public.groups(id);

ALTER TABLE ONLY public.grants
    ADD CONSTRAINT grants_device_id_fkey FOREIGN KEY (device_id) REFERENCES public.devices(id);

ALTER TABLE ONLY public.grants
    ADD CONSTRAINT grants_group_id_fkey FOREIGN KEY (group_id) REFERENCES public.groups(id);

ALTER TABLE ONLY public.group_descriptions
    ADD CONSTRAINT group_descriptions_group_id_fkey FOREIGN KEY (group_id) REFERENCES public.groups(id);

ALTER TABLE ONLY public.key_trees
    ADD CONSTRAINT key_trees_group_id_fkey FOREIGN KEY (group_id) REFERENCES public.groups(id);

ALTER TABLE ONLY public.members
    ADD CONSTRAINT members_device_id_fkey FOREIGN KEY (device_id) REFERENCES public.devices(id);

ALTER TABLE ONLY public.members
    ADD CONSTRAINT members_group_id_fkey FOREIGN KEY (group_id) REFERENCES public.groups(id);

ALTER TABLE ONLY public.observations
    ADD CONSTRAINT observations_channel_id_fkey FOREIGN KEY (channel_id) REFERENCES public.channels(id) ON DELETE CASCADE;

ALTER TABLE ONLY public.observations
    ADD CONSTRAINT observations_member_id_fkey FOREIGN KEY (member_id) REFERENCES public.members(id);

ALTER TABLE ONLY public.paces
    ADD CONSTRAINT paces_group_id_fkey FOREIGN KEY (group_id) REFERENCES public.groups(id);

ALTER TABLE ONLY public.pending_devices
    ADD CONSTRAINT pending_devices_authority_id_fkey FOREIGN KEY (authority_id) REFERENCES public.certificate_authorities(id) ON DELETE CASCADE;

ALTER TABLE ONLY public.sender_ids
    ADD CONSTRAINT sender_ids_member_id_fkey FOREIGN KEY (member_id) REFERENCES public.members(id);

ALTER TABLE ONLY public.sessions
    ADD CONSTRAINT sessions_user_id_fkey FOREIGN KEY (user_id) REFERENCES public.users(id) ON DELETE CASCADE;

ALTER TABLE ONLY public.tree_members
    ADD CONSTRAINT tree_members_member_id_fkey FOREIGN KEY (member_id) REFERENCES public.members(id);
