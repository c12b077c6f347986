# For `promtool test rules`, which tools/check-metrics runs. The pool is well for an hour, and then
# everything goes wrong.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'archivefs_health{pool="p",state="lost"}', values: 0x60 1x60}
      - {series: 'archivefs_health{pool="p",state="degraded"}', values: 0x60 1x60}
      - {series: 'archivefs_disk_health{pool="p",disk="d1",state="missing"}', values: 0x60 1x60}
      - {series: 'archivefs_disk_health{pool="p",disk="d2",state="retiring"}', values: 1x120}
      - {series: 'archivefs_disk_smart_passed{pool="p",disk="d1"}', values: 1x60 0x60}
      - {series: 'archivefs_disk_errors_total{pool="p",disk="d1"}', values: 3x60 4x60}
      - {series: 'archivefs_unprotected_age_seconds{pool="p"}', values: 600x60 601x60}
      - {series: 'archivefs_unprotected_limit_seconds{pool="p"}', values: 600x120}
      - {series: 'archivefs_available_bytes{pool="p"}', values: 50x60 49x60}
      - {series: 'archivefs_size_bytes{pool="p"}', values: 100x120}
      - {series: 'archivefs_low_space_ratio{pool="p"}', values: 0.5x120}
      - {series: 'archivefs_scrub_age_seconds{pool="p",group="0"}', values: 10368000x60 10368001x60}
      - {series: 'archivefs_disk_spin_ups_total{pool="p",disk="d1",group="0"}', values: 0+0.1x60 6+1x60}
      - {series: 'archivefs_status_timestamp_seconds{pool="p"}', values: 0+60x60 3600x60}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 60m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 110m
        exp_samples:
          - {labels: '{alertname="ArchivefsDataLost"}', value: 1}
          - {labels: '{alertname="ArchivefsDegraded"}', value: 1}
          - {labels: '{alertname="ArchivefsDiskFailed"}', value: 1}
          - {labels: '{alertname="ArchivefsDiskAboutToFail"}', value: 1}
          - {labels: '{alertname="ArchivefsDamageFound"}', value: 1}
          - {labels: '{alertname="ArchivefsUnprotectedTooLong"}', value: 1}
          - {labels: '{alertname="ArchivefsSpaceLow"}', value: 1}
          - {labels: '{alertname="ArchivefsScrubOverdue"}', value: 1}
          - {labels: '{alertname="ArchivefsWakingOften"}', value: 1}
          - {labels: '{alertname="ArchivefsMetricsStale"}', value: 1}
