-- In every table, columns named sealed_* are encrypted under master.key (invariant 7).

-- Which database this is: the cluster, its timeline, the database and this very table. A failover
-- or a restore changes at least one of them.
CREATE FUNCTION current_lineage() RETURNS text LANGUAGE sql AS $$
    SELECT concat_ws(' ',
        (SELECT system_identifier FROM pg_control_system()),
        substr(pg_walfile_name(pg_current_wal_lsn()), 1, 8),
        (SELECT oid FROM pg_database WHERE datname = current_database()),
        'installation'::text::regclass::oid)
$$;

CREATE TABLE installation (
    singleton    boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    sealed_check bytea NOT NULL,
    created_at   timestamptz NOT NULL DEFAULT now(),
    lineage      text NOT NULL DEFAULT current_lineage()
);

CREATE TABLE rewinds (
    noticed_at  timestamptz PRIMARY KEY,
    -- The time of the last change that the database still had.
    state_as_of timestamptz NOT NULL
);

CREATE TABLE manager_keys (
    purpose    text PRIMARY KEY,
    credential bytea NOT NULL,
    sealed_key bytea NOT NULL
);

-- Running server processes.
CREATE TABLE servers (
    id      integer PRIMARY KEY,
    seen_at timestamptz NOT NULL
);
