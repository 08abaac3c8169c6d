rule_files:
  - alerts.yml

tests:
  - name: the second server to go down makes it critical
    interval: 1m
    input_series:
      - series: up{job="keyfold", instance="a"}
        values: 1 0x30
      - series: up{job="keyfold", instance="b"}
        values: 1x10 0x20
    alert_rule_test:
      - {eval_time: 3m, alertname: KeyfoldServerDown, exp_alerts: []}
      - eval_time: 9m
        alertname: KeyfoldServerDown
        exp_alerts:
          - exp_labels: {severity: warning, job: keyfold, instance: a}
            exp_annotations:
              summary: One server cannot be scraped, while another can.
      - {eval_time: 9m, alertname: KeyfoldDown, exp_alerts: []}
      - eval_time: 15m
        alertname: KeyfoldDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No server can be scraped. Check the servers, the database and the scraper's token.
      - {eval_time: 15m, alertname: KeyfoldServerDown, exp_alerts: []}

  - name: a restart of the database is quiet, and an outage is not
    interval: 30s
    input_series:
      - series: keyfold_database_up{job="keyfold", instance="a"}
        values: 1 1 0 1 1 0x10
    alert_rule_test:
      - {eval_time: 1m, alertname: KeyfoldDatabaseDown, exp_alerts: []}
      - eval_time: 5m
        alertname: KeyfoldDatabaseDown
        exp_alerts:
          - exp_labels: {severity: critical, job: keyfold, instance: a}
            exp_annotations:
              summary: The database does not answer, so nobody can join or be evicted.

  - name: a database that answers and takes no changes alerts, and one that is away alerts only once
    interval: 1m
    input_series:
      - series: keyfold_database_up{job="keyfold", instance="a"}
        values: 0x5 1x5
      - series: keyfold_database_writable{job="keyfold", instance="a"}
        values: 0x11
    alert_rule_test:
      - {eval_time: 4m, alertname: KeyfoldDatabaseUnwritable, exp_alerts: []}
      - eval_time: 9m
        alertname: KeyfoldDatabaseUnwritable
        exp_alerts:
          - exp_labels: {severity: critical, job: keyfold, instance: a}
            exp_annotations:
              summary: The database takes no changes, so nobody can join or be evicted. /readyz says why.

  - name: room is short below 1 GiB, or below a quarter of the database's size
    interval: 1m
    input_series:
      - series: keyfold_database_size_bytes{job="keyfold", instance="a"}
        values: 1e8x20 1e10x20
      - series: keyfold_database_free_bytes{job="keyfold", instance="a"}
        values: 2e9x41
      - series: keyfold_backup_free_bytes{job="keyfold", instance="a"}
        values: 1e9x20 3e9x20
    alert_rule_test:
      - {eval_time: 19m, alertname: KeyfoldDatabaseSpaceLow, exp_alerts: []}
      - eval_time: 19m
        alertname: KeyfoldBackupSpaceLow
        exp_alerts:
          - exp_labels: {severity: warning, job: keyfold, instance: a}
            exp_annotations:
              summary: The disk for backups is nearly full. Give it more room, or keep fewer.
      - {eval_time: 40m, alertname: KeyfoldBackupSpaceLow, exp_alerts: []}
      - eval_time: 40m
        alertname: KeyfoldDatabaseSpaceLow
        exp_alerts:
          - exp_labels: {severity: warning, job: keyfold, instance: a}
            exp_annotations:
              summary: The database's disk is nearly full. Give it more room, or set an audit retention.

  - name: the first rewind and a later one each alert for an hour
    interval: 1m
    input_series:
      - series: keyfold_rekeys_total{job="keyfold", instance="a", cause="join"}
        values: 0+1x200
      - series: keyfold_rekeys_total{job="keyfold", instance="a", cause="rewind"}
        values: _x10 3x100 6x90
    alert_rule_test:
      - {eval_time: 5m, alertname: KeyfoldDatabaseRewound, exp_alerts: []}
      - eval_time: 11m
        alertname: KeyfoldDatabaseRewound
        exp_alerts:
          - exp_labels: {severity: critical, job: keyfold, instance: a, cause: rewind}
            exp_annotations:
              summary: The database may have gone back in time. See the findings for removals that may be lost.
      - {eval_time: 90m, alertname: KeyfoldDatabaseRewound, exp_alerts: []}
      - eval_time: 120m
        alertname: KeyfoldDatabaseRewound
        exp_alerts:
          - exp_labels: {severity: critical, job: keyfold, instance: a, cause: rewind}
            exp_annotations:
              summary: The database may have gone back in time. See the findings for removals that may be lost.

  - name: members that stay behind alert once, not once for each server
    interval: 1m
    input_series:
      - series: keyfold_members_behind{job="keyfold", instance="a"}
        values: 900x10 0 2x20
      - series: keyfold_members_behind{job="keyfold", instance="b"}
        values: 900x10 0 2x20
    alert_rule_test:
      - {eval_time: 20m, alertname: KeyfoldMembersBehind, exp_alerts: []}
      - eval_time: 30m
        alertname: KeyfoldMembersBehind
        exp_alerts:
          - exp_labels: {severity: warning, job: keyfold}
            exp_annotations:
              summary: Some members lack the current key. Run keyfold group rekeys to see their groups.

  - name: failed handshakes alert when they are the majority
    interval: 1m
    input_series:
      - series: keyfold_handshakes_total{job="keyfold", instance="a", outcome="failed"}
        values: 0+60x60
      - series: keyfold_handshakes_total{job="keyfold", instance="a", outcome="completed"}
        values: 0+600x30 18000x30
    alert_rule_test:
      - {eval_time: 30m, alertname: KeyfoldHandshakesFailing, exp_alerts: []}
      - eval_time: 55m
        alertname: KeyfoldHandshakesFailing
        exp_alerts:
          - exp_labels: {severity: warning, job: keyfold}
            exp_annotations:
              summary: Most handshakes fail. The audit log gives the reasons under handshake.failed.

  - name: one device that keeps failing at night is quiet
    interval: 1m
    input_series:
      - series: keyfold_handshakes_total{job="keyfold", instance="a", outcome="failed"}
        values: 0+2x30
    alert_rule_test:
      - {eval_time: 30m, alertname: KeyfoldHandshakesFailing, exp_alerts: []}

  - name: one unsent datagram is quiet, and a run of them is not
    interval: 1m
    input_series:
      - series: keyfold_datagrams_total{job="keyfold", instance="a", outcome="unsent"}
        values: 0 1x19 2+1x20
    alert_rule_test:
      - {eval_time: 12m, alertname: KeyfoldCannotSend, exp_alerts: []}
      - eval_time: 35m
        alertname: KeyfoldCannotSend
        exp_alerts:
          - exp_labels: {severity: warning, job: keyfold, instance: a, outcome: unsent}
            exp_annotations:
              summary: The system refuses datagrams. Check the routes and the firewall.

  - name: a backup that works at the second try is quiet
    interval: 1m
    input_series:
      - series: keyfold_backup_failures_total{job="keyfold", instance="a"}
        values: 0 1x19 2+1x20
    alert_rule_test:
      - {eval_time: 12m, alertname: KeyfoldBackupFailing, exp_alerts: []}
      - eval_time: 35m
        alertname: KeyfoldBackupFailing
        exp_alerts:
          - exp_labels: {severity: warning, job: keyfold, instance: a}
            exp_annotations:
              summary: Scheduled backups fail. The server's log says why.

  - name: the newest backup of any server counts
    interval: 5m
    input_series:
      - series: keyfold_backup_time_seconds{job="keyfold", instance="a"}
        values: 0x360
      - series: keyfold_backup_time_seconds{job="keyfold", instance="b"}
        values: 7200x360
    alert_rule_test:
      - {eval_time: 27h, alertname: KeyfoldBackupOld, exp_alerts: []}
      - eval_time: 29h
        alertname: KeyfoldBackupOld
        exp_alerts:
          - exp_labels: {severity: warning, job: keyfold}
            exp_annotations:
              summary: The newest backup is more than 26 hours old.

  - name: memory alerts only if it stays high
    interval: 1m
    input_series:
      - series: keyfold_resident_memory_bytes{job="keyfold", instance="a"}
        values: 2e9x5 1e8x5 2e9x20
    alert_rule_test:
      - {eval_time: 16m, alertname: KeyfoldMemoryHigh, exp_alerts: []}
      - eval_time: 30m
        alertname: KeyfoldMemoryHigh
        exp_alerts:
          - exp_labels: {severity: warning, job: keyfold, instance: a}
            exp_annotations:
              summary: The server uses more than 1 GiB of memory.
