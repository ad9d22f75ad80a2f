import { awsRegion, clientTls, httpUrl, proxy, secretFile, withoutSecrets, written } from "@outturn/runtime/settings";
import { z } from "zod";

const broker = written((text) => {
  const port = Number(/^[\w.-]+:(\d{1,5})$/.exec(text)?.[1]);
  if (port >= 1 && port <= 65_535) return text;
  throw new Error(`"${withoutSecrets(text)}" is not a broker. Write HOST:PORT, such as localhost:9092.`);
});

function countGiven(...values: unknown[]): number {
  return values.filter((value) => value !== undefined).length;
}

const oauth = z
  .strictObject({
    tokenUrl: httpUrl.describe("The token endpoint of the authorization server."),
    clientId: z.string().min(1).describe("The OAuth client's id."),
    clientSecret: z.string().optional().describe("The client's secret."),
    clientSecretFile: secretFile.optional().describe("A file with the secret, which may change at any time."),
    scope: z.string().optional().describe("The scopes to ask for, with spaces between them."),
    audience: z.string().optional().describe("The audience to ask for, if the server wants one."),
    proxy: proxy.optional().describe("The URL of an HTTP proxy on the way to the token endpoint, or env."),
    tls: clientTls.optional().describe("Trust and client certificate for the token endpoint."),
  })
  .refine(
    (own) => countGiven(own.clientSecret, own.clientSecretFile) === 1,
    "Give either clientSecret or clientSecretFile.",
  );
export type OAuthSettings = z.output<typeof oauth>;

const sasl = z
  .strictObject({
    mechanism: z
      .enum(["plain", "scram-sha-256", "scram-sha-512", "oauthbearer"])
      .default("plain")
      .describe("The SASL mechanism."),
    username: z.string().optional().describe("The user's name, for every mechanism but oauthbearer."),
    password: z.string().optional().describe("The user's password."),
    passwordFile: secretFile.optional().describe("A file with the password, which may change at any time."),
    tokenFile: secretFile.optional().describe("For oauthbearer: a file with the token, which may change at any time."),
    oauth: oauth.optional().describe("For oauthbearer: an OAuth client that gets tokens with its own credentials."),
    awsRegion: awsRegion.optional().describe("For oauthbearer: the region of an Amazon MSK cluster that uses IAM."),
    extensions: z
      .record(z.string().regex(/^(?!auth$)[a-zA-Z]+$/), z.string().regex(/^[ -~]+$/, "Write printable ASCII."))
      .optional()
      .describe("For oauthbearer: SASL extensions, such as Confluent Cloud's logicalCluster and identityPoolId."),
  })
  .superRefine(({ mechanism, username, password, passwordFile, extensions, ...own }, context) => {
    const tokenSources = countGiven(own.tokenFile, own.oauth, own.awsRegion);
    if (mechanism === "oauthbearer") {
      if (tokenSources !== 1) context.addIssue("oauthbearer needs exactly one of tokenFile, oauth and awsRegion.");
      if (countGiven(username, password, passwordFile) > 0)
        context.addIssue("oauthbearer takes no username or password.");
    } else if (tokenSources > 0 || extensions) {
      context.addIssue("tokenFile, oauth, awsRegion and extensions need mechanism: oauthbearer.");
    } else if (username === undefined || countGiven(password, passwordFile) !== 1) {
      context.addIssue(`${mechanism} needs username, and either password or passwordFile.`);
    }
  });
export type SaslSettings = z.output<typeof sasl>;

/** The keys that say how to reach a topic, for whatever talks to Kafka. */
export const kafkaConnection = {
  brokers: z.array(broker).min(1).describe("Brokers to start from, each HOST:PORT."),
  topic: z
    .string()
    .regex(/^(?!\.\.?$)[\w.-]{1,249}$/, "A topic is made of up to 249 letters, digits, dots, dashes and underscores.")
    .describe("The topic."),
  clientId: z.string().min(1).default("outturn").describe("The name by which the brokers know this client."),
  sasl: sasl.optional().describe("Credentials for SASL."),
  tls: clientTls.optional().describe("Turns TLS on. {} trusts the system's certificates."),
};
export type ConnectionSettings = z.output<z.ZodObject<typeof kafkaConnection>>;

/** Reads `kafka=BROKERS/TOPIC`, as `--sink` and `--from` take it, into settings that are yet to be checked. */
export function topicOfSpec(spec: string): { brokers: string[]; topic: string } | undefined {
  const [, brokers, topic] = /^kafka=([^/]+)\/([^/]+)$/.exec(spec) ?? [];
  return brokers && topic ? { brokers: brokers.split(","), topic } : undefined;
}
