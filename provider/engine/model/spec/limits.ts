export const MAX_NEW_PARTITIONS = 10_000;
export const MAX_COLUMNS = 1600;
export const MAX_LEVELS = 3;
