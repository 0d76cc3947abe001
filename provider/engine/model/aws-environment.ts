export interface AwsEnvironment {
  readonly region?: string;
  readonly profile?: string;
  readonly credentials?: { accessKeyId: string; secretAccessKey: string; sessionToken?: string };
}

/**
 * What the AWS CLI takes from its variables and the SDK does not: the two `AWS_DEFAULT_` ones, and
 * keys that win over `AWS_PROFILE`. All else is left to the SDK.
 */
export function awsEnvironment(env: NodeJS.ProcessEnv): AwsEnvironment {
  const first = (...names: string[]): string | undefined =>
    names.map((name) => env[name]).find(Boolean);
  const [accessKeyId, secretAccessKey] = [
    first("AWS_ACCESS_KEY_ID"),
    first("AWS_SECRET_ACCESS_KEY"),
  ];
  const sessionToken = first("AWS_SESSION_TOKEN", "AWS_SECURITY_TOKEN");
  const [region, profile] = [
    first("AWS_REGION", "AWS_DEFAULT_REGION"),
    first("AWS_PROFILE", "AWS_DEFAULT_PROFILE"),
  ];
  return {
    ...(region && { region }),
    ...(profile && { profile }),
    ...(accessKeyId &&
      secretAccessKey && { credentials: { accessKeyId, secretAccessKey, sessionToken } }),
  };
}
