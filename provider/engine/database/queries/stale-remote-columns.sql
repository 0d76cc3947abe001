-- The columns of the foreign table `shown` that the table behind it lacks, or has with another
-- type. Its trigger's argument has a hash of each as it was when the two were last alike.
SELECT shown_column.*
FROM pg_attribute shown_column
WHERE attrelid = shown
  AND attnum > 0
  AND NOT attisdropped
  AND NOT EXISTS (
    SELECT FROM pg_trigger
    WHERE (tgrelid, tgname) = (shown, 'pgpartition_constraints')
      AND encode(tgargs, 'escape')
        ~ left(md5(concat(attfdwoptions, format_type(atttypid, atttypmod))), 10))
