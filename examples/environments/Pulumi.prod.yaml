config:
  environments:keep: 400 days
  environments:archive: s3://example-archive/events
  pgpartition:sslmode: verify-full
