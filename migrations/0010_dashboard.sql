-- What operators changed is a few records among the many that devices cause.
CREATE INDEX audit_changes ON audit (time, id)
    WHERE (actor LIKE 'user:%' OR actor LIKE 'token:%')
      AND action NOT IN ('login.succeeded', 'login.ended', 'access.refused', 'audit.exported');
