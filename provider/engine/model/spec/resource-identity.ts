/** Which resource of which stack a declaration comes from. */
export interface ResourceIdentity {
  readonly stack: string;
  /** Its own name, which is all that a schedule or a task is known by. */
  readonly name: string;
  /** Its id. Absent for a resource that is yet to be created. */
  readonly holder?: string;
  /** The stack's name at the last deployment, which differs once the stack has been renamed. */
  readonly formerStack?: string;
  readonly takeOver: boolean;
}

/** One that exists, or is being created. */
export type DeployedResource = ResourceIdentity & { readonly holder: string };
