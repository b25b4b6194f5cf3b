# Prometheus alert rules for `requited serve`, scraped as the job `requited`.
groups:
  - name: requited
    rules:
      - alert: RequitedDown
        expr: up{job="requited"} == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} does not answer, or refuses the scraper's key."

      - alert: RequitedFailingRequests
        expr: >
          sum by (job) (rate(requited_request_seconds_count{status=~"5.."}[5m]))
          / sum by (job) (rate(requited_request_seconds_count{route!~"/healthz|/metrics"}[5m])) > 0.02
        for: 5m
        labels: {severity: page}
        annotations:
          summary: Over 2% of requests fail. Status 503 most often means that the database is down.

      - alert: RequitedNoModel
        expr: up{job="requited"} == 1 unless on (job, instance) requited_snapshot_age_seconds
        for: 30m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} has no snapshot. Its /readyz says why."

      - alert: RequitedStaleModel
        # A nightly build, and six hours for it to run or be tried again.
        expr: requited_snapshot_age_seconds > 30 * 3600
        labels: {severity: ticket}
        annotations:
          summary: The last build failed, was held back or did not run. See the builder's log.

      - alert: RequitedRefusedSnapshot
        expr: increase(requited_refused_snapshots_total[10m]) > 0
        for: 15m # A snapshot that is still being copied is refused too.
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} serves an older model, as the current one is damaged or of a newer release."

      - alert: RequitedSlowLists
        expr: >
          histogram_quantile(0.99, sum by (job, le) (rate(requited_request_seconds_bucket{route=~"/recommend/.*"}[5m])))
          > 0.25
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: One list in a hundred takes over 250 ms. Look for busy workers, or a long transaction in the database.

      - alert: RequitedDroppedImpressions
        expr: increase(requited_impressions_total{fate="dropped"}[15m]) > 0
        labels: {severity: ticket}
        annotations:
          summary: Impressions come faster than they are stored, so reports and experiments undercount.

      - alert: RequitedNoFeedback
        expr: >
          sum by (job) (increase(requited_events_total[6h])) == 0
          and sum by (job) (increase(requited_recommendations_total[6h])) > 100
        labels: {severity: ticket}
        annotations:
          summary: Lists are served but no feedback arrives, so new blocks and likes go unheeded.
