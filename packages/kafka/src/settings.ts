import { clientTls, withoutSecrets, written } from "@outturn/runtime/settings";
import { z } from "zod";

const broker = written((text) => {
  const port = Number(/^[\w.-]+:(\d{1,5})$/.exec(text)?.[1]);
  if (port >= 1 && port <= 65_535) return text;
  throw new Error(`"${withoutSecrets(text)}" is not a broker. Write HOST:PORT, such as localhost:9092.`);
});

/** The keys that say how to reach a topic, for whatever talks to Kafka. */
export const kafkaConnection = {
  brokers: z.array(broker).min(1).describe("Brokers to start from, each HOST:PORT."),
  topic: z
    .string()
    .regex(/^(?!\.\.?$)[\w.-]{1,249}$/, "A topic is made of up to 249 letters, digits, dots, dashes and underscores.")
    .describe("The topic."),
  clientId: z.string().min(1).default("outturn").describe("The name by which the brokers know this client."),
  sasl: z
    .strictObject({
      mechanism: z.enum(["plain", "scram-sha-256", "scram-sha-512"]).default("plain").describe("The SASL mechanism."),
      username: z.string().describe("The user's name."),
      password: z.string().describe("The user's password."),
    })
    .optional()
    .describe("Credentials for SASL."),
  tls: clientTls.optional().describe("Turns TLS on. {} trusts the system's certificates."),
};
export type ConnectionSettings = z.output<z.ZodObject<typeof kafkaConnection>>;

/** Reads `kafka=BROKERS/TOPIC`, as `--sink` and `--from` take it, into settings that are yet to be checked. */
export function topicOfSpec(spec: string): { brokers: string[]; topic: string } | undefined {
  const [, brokers, topic] = /^kafka=([^/]+)\/([^/]+)$/.exec(spec) ?? [];
  return brokers && topic ? { brokers: brokers.split(","), topic } : undefined;
}
