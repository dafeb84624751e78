# Example rules. Every API replica reports the whole service, so the rules take the maximum or minimum over them.
groups:
  - name: ionocast
    rules:
      - alert: IonocastUnreachable
        expr: absent(ionocast_store_up)
        for: 1m
        labels: {severity: critical}
        annotations: {summary: No API replica answers.}
      - alert: IonocastStoreDown
        expr: min(ionocast_store_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Redis does not answer, so no grid is served."}
      - alert: IonocastNoCorrections
        expr: max(ionocast_grid_monitored_points) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "There is no grid in force, or none of its points may be used."}
      - alert: IonocastMisleadingFixes
        expr: max(ionocast_integrity_fixes{region=~"misleading|hazardous"}) > 0
        labels: {severity: critical}
        annotations: {summary: A height error exceeded its protection level in the last hour.}
      - alert: IonocastBoundsExceeded
        expr: min(ionocast_integrity_bounded_ratio) < 0.999 and max(ionocast_integrity_unbounded_rays) > 2
        labels: {severity: warning}
        annotations: {summary: Fewer than 99.9 % of the last hour's rays were within their bound.}
      - alert: IonocastGridOverdue
        expr: min(ionocast_grid_age_seconds) > 420
        labels: {severity: warning}
        annotations: {summary: The next grid is late. The one in force times out at 600 s.}
      - alert: IonocastNoActiveEstimator
        expr: absent(ionocast_estimator_active == 1)
        for: 2m
        labels: {severity: warning}
        annotations: {summary: No estimator is active.}
      - alert: IonocastNoIngest
        expr: max(ionocast_workers{role="ingest"}) == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: No ingest worker is alive.}
      - alert: IonocastStationsDown
        expr: max(ionocast_stations_up) < 0.8 * max(ionocast_stations)
        for: 10m
        labels: {severity: warning}
        annotations: {summary: More than a fifth of the stations are down.}
      - alert: IonocastStationSetAside
        expr: max by (station) (ionocast_station_state{state="set_aside"}) == 1
        for: 30m
        labels: {severity: info}
        annotations: {summary: "{{ $labels.station }} is set aside as faulty."}
      - alert: IonocastStationLate
        expr: max by (station) (ionocast_station_latency_seconds) > 10
        for: 15m
        labels: {severity: info}
        annotations: {summary: "Observations from {{ $labels.station }} arrive late."}
      - alert: IonocastStorm
        expr: max(ionocast_storm) == 1
        labels: {severity: info}
        annotations: {summary: A storm has widened the bounds.}
