-- Which database this is: the cluster, its timeline, the database and this very table. A failover
-- or a restore changes at least one of them.
CREATE FUNCTION current_lineage() RETURNS text LANGUAGE sql AS $$
    SELECT concat_ws(' ',
        (SELECT system_identifier FROM pg_control_system()),
        substr(pg_walfile_name(pg_current_wal_lsn()), 1, 8),
        (SELECT oid FROM pg_database WHERE datname = current_database()),
        'installation'::text::regclass::oid)
$$;

ALTER TABLE installation ADD COLUMN lineage text NOT NULL DEFAULT current_lineage();

CREATE TABLE rewinds (
    noticed_at  timestamptz PRIMARY KEY,
    -- The time of the last change that the database still had.
    state_as_of timestamptz NOT NULL
);
