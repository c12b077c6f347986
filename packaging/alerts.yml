# Example Prometheus rules for `archivectl metrics`. docs/guides/monitoring.md says how to collect
# the metrics.
groups:
  - name: archivefs
    rules:
      - alert: ArchivefsDataLost
        expr: archivefs_health{state="lost"} == 1
        labels: {severity: critical}
        annotations:
          summary: Some files cannot be read. `archivectl check` lists them.

      - alert: ArchivefsDegraded
        expr: archivefs_health{state="degraded"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The pool needs attention. `archivectl status` says what to do.

      - alert: ArchivefsDiskFailed
        expr: archivefs_disk_health{state=~"missing|failed"} == 1
        labels: {severity: critical}
        annotations:
          summary: "Disk {{ $labels.disk }} is {{ $labels.state }}."

      - alert: ArchivefsDiskAboutToFail
        expr: archivefs_disk_smart_passed == 0
        labels: {severity: critical}
        annotations:
          summary: "SMART expects disk {{ $labels.disk }} to fail. Replace it."

      - alert: ArchivefsDamageFound
        expr: increase(archivefs_disk_errors_total[1d]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Disk {{ $labels.disk }} has had errors in the last day."

      - alert: ArchivefsUnprotectedTooLong
        expr: archivefs_unprotected_age_seconds > archivefs_unprotected_limit_seconds
        labels: {severity: warning}
        annotations:
          summary: Changes are still not under parity. Run `archivectl flush`.

      - alert: ArchivefsSpaceLow
        expr: archivefs_available_bytes < archivefs_size_bytes * archivefs_low_space_ratio
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The pool is nearly full.

      - alert: ArchivefsScrubOverdue
        expr: max without (group) (archivefs_scrub_age_seconds) > 120 * 86400
        labels: {severity: warning}
        annotations:
          summary: Some data has not been verified for 120 days. Is `archivectl scrub` running?

      - alert: ArchivefsWakingOften
        expr: max without (disk) (increase(archivefs_disk_spin_ups_total[1d])) > 24
        labels: {severity: warning}
        annotations:
          summary: "Group {{ $labels.group }} wakes more than hourly. `archivectl wakes` says why."

      - alert: ArchivefsMetricsStale
        expr: time() - archivefs_status_timestamp_seconds > 1800
        labels: {severity: warning}
        annotations:
          summary: The metrics are old, so the other alerts are blind. Run `archivectl metrics`.
