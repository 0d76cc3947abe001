import { PgPartitionError } from "../../model/error";
import type { Place } from "../../model/spec/archive-spec";
import { folderStore } from "./folder-store";
import type { Store } from "./store";

export async function openStore(place: Place): Promise<Store> {
  if (/^file:/i.test(place.url)) return folderStore(place.url);
  const { s3Store } = await import("./s3-store.js").catch((cause: unknown) => {
    throw new PgPartitionError(
      "missing",
      "An s3:// archive needs two more packages. Run: npm install @aws-sdk/client-s3 @aws-sdk/lib-storage",
      { cause },
    );
  });
  return s3Store(place);
}

export async function withStore<Result>(
  place: Place,
  work: (store: Store) => Promise<Result>,
): Promise<Result> {
  const store = await openStore(place);
  try {
    return await work(store);
  } finally {
    store.close();
  }
}
