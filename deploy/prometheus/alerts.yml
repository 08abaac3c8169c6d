# These expect the servers of one installation in a job named keyfold.
groups:
  - name: keyfold
    rules:
      - alert: KeyfoldDown
        expr: absent(up{job="keyfold"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No server can be scraped. Check the servers, the database and the scraper's token.

      - alert: KeyfoldServerDown
        expr: up{job="keyfold"} == 0 and on (job) up == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: One server cannot be scraped, while another can.

      - alert: KeyfoldDatabaseDown
        expr: keyfold_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The database does not answer, so nobody can join or be evicted.

      - alert: KeyfoldDatabaseUnwritable
        expr: keyfold_database_writable == 0 and keyfold_database_up == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The database takes no changes, so nobody can join or be evicted. /readyz says why.

      # Like the finding database_space_low. Only the private database has this series.
      - alert: KeyfoldDatabaseSpaceLow
        expr: keyfold_database_free_bytes < clamp_min(keyfold_database_size_bytes / 4, 2^30)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The database's disk is nearly full. Give it more room, or set an audit retention.

      - alert: KeyfoldBackupSpaceLow
        expr: keyfold_backup_free_bytes < clamp_min(keyfold_database_size_bytes / 4, 2^30)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The disk for backups is nearly full. Give it more room, or keep fewer.

      # The series does not exist before the first rewind, and increase() would miss that one.
      - alert: KeyfoldDatabaseRewound
        expr: >
          increase(keyfold_rekeys_total{cause="rewind"}[1h]) > 0
          or (keyfold_rekeys_total{cause="rewind"} unless keyfold_rekeys_total offset 1h)
        labels: {severity: critical}
        annotations:
          summary: The database may have gone back in time. See the findings for removals that may be lost.

      - alert: KeyfoldMembersBehind
        expr: max by (job) (keyfold_members_behind) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Some members lack the current key. Run keyfold group rekeys to see their groups.

      - alert: KeyfoldHandshakesFailing
        expr: >
          sum by (job) (rate(keyfold_handshakes_total{outcome="failed"}[5m]))
          > 0.5 * sum by (job) (rate(keyfold_handshakes_total{outcome=~"completed|failed"}[5m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Most handshakes fail. The audit log gives the reasons under handshake.failed.

      - alert: KeyfoldCannotSend
        expr: rate(keyfold_datagrams_total{outcome="unsent"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The system refuses datagrams. Check the routes and the firewall.

      - alert: KeyfoldBackupFailing
        expr: increase(keyfold_backup_failures_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Scheduled backups fail. The server's log says why.

      # For the default of one backup a day.
      - alert: KeyfoldBackupOld
        expr: time() - max by (job) (keyfold_backup_time_seconds) > 26 * 3600
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The newest backup is more than 26 hours old.

      - alert: KeyfoldMemoryHigh
        expr: keyfold_resident_memory_bytes > 2^30
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The server uses more than 1 GiB of memory.
