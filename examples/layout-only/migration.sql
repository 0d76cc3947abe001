CREATE TABLE readings (
  sensor_id integer NOT NULL,
  taken_ms bigint NOT NULL,
  value double precision NOT NULL,
  PRIMARY KEY (sensor_id, taken_ms)
) PARTITION BY RANGE (taken_ms);
