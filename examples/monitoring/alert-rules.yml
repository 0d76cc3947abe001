# Prometheus rules for the metrics of `pgpartition worker --port 9187`.
groups:
  - name: pgpartition
    rules:
      - alert: PartitionCheckCritical
        expr: pgpartition_check_status == 2
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.subject }} in {{ $labels.database }}: {{ $labels.problem }}"
      - alert: PartitionCheckWarning
        expr: pgpartition_check_status == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.subject }} in {{ $labels.database }}: {{ $labels.problem }}"
      - alert: PartitionsRunOutSoon
        expr: pgpartition_covered_until_timestamp_seconds - time() < 3600
        labels: { severity: critical }
        annotations:
          summary: "The partitions of {{ $labels.table }} end within an hour"
      - alert: PartitionWorkerBlind
        expr: pgpartition_up == 0 or absent(pgpartition_up)
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: No worker can read the database, so nothing above can fire
