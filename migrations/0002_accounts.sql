-- Operators' accounts. In each table, null groups stand for all groups.

CREATE TABLE users (
    id            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name          text COLLATE "C" NOT NULL UNIQUE,
    -- Argon2id, as a PHC string.
    password_hash text NOT NULL,
    role          text NOT NULL CHECK (role IN ('administrator', 'operator', 'auditor')),
    groups        text[] CHECK (groups IS NULL OR role <> 'administrator'),
    disabled      boolean NOT NULL DEFAULT false,
    -- The networks of the latest logins, newest first.
    known_sources text[] NOT NULL DEFAULT '{}',
    created_at    timestamptz NOT NULL DEFAULT now(),
    last_login_at timestamptz
);
CREATE UNIQUE INDEX users_name_in_any_case ON users (lower(name));

CREATE TABLE sessions (
    hash       bytea PRIMARY KEY,
    user_id    bigint NOT NULL REFERENCES users ON DELETE CASCADE,
    seen_at    timestamptz NOT NULL DEFAULT now(),
    expires_at timestamptz NOT NULL
);
CREATE INDEX sessions_user ON sessions (user_id);

CREATE TABLE setup_links (
    hash       bytea PRIMARY KEY,
    expires_at timestamptz NOT NULL
);

-- A revoked token keeps its row, so that a restart cannot bring the bootstrap token back.
CREATE TABLE api_tokens (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name         text NOT NULL,
    hash         bytea NOT NULL UNIQUE,
    created_at   timestamptz NOT NULL DEFAULT now(),
    role         text NOT NULL DEFAULT 'administrator'
                 CHECK (role IN ('administrator', 'operator', 'auditor')),
    groups       text[] CHECK (groups IS NULL OR role <> 'administrator'),
    created_by   text NOT NULL DEFAULT 'system',
    expires_at   timestamptz,
    last_used_at timestamptz,
    revoked_at   timestamptz
);
CREATE UNIQUE INDEX api_tokens_name ON api_tokens (name) WHERE revoked_at IS NULL;
