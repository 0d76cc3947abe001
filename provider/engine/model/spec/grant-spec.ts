import { z } from "zod";
import { name, strictObject } from "./fields";

export const PRIVILEGES = [
  "select",
  "insert",
  "update",
  "delete",
  "truncate",
  "references",
  "trigger",
] as const;

export const grantsSchema = z
  .array(
    strictObject({
      role: name.transform((role) => (role.toLowerCase() === "public" ? "public" : role)),
      privileges: z
        .array(
          z
            .string()
            .toLowerCase()
            .pipe(z.enum([...PRIVILEGES, "all"])),
        )
        .transform((given) =>
          PRIVILEGES.filter((each) => given.includes(each) || given.includes("all")),
        ),
    }),
  )
  .refine(
    (grants) => new Set(grants.map(({ role }) => role)).size === grants.length,
    "names a role twice. Put its privileges in one entry.",
  )
  .default([]);

export type GrantSpec = z.output<typeof grantsSchema>[number];
