import { messageOf, printable } from "@outturn/model";
import kafkajs, { type AuthenticationProviderArgs, type Mechanism, type SASLOptions } from "kafkajs";
import type { KafkaLogin } from "../login.ts";
import type { SaslSettings } from "../settings.ts";

/** kafkajs takes and gives SASL messages with their length before them. */
const LENGTH_BYTES = 4;

/** kafkajs's declarations leave out this constructor's message. */
const LoginRefused: new (message: string) => Error = kafkajs.KafkaJSSASLAuthenticationError;

/** The client's first message, by RFC 7628. */
function initialResponseOf(token: string, extensions: Readonly<Record<string, string>> = {}): Buffer {
  const pairs = Object.entries({ auth: `Bearer ${token}`, ...extensions }).map(([key, value]) => `${key}=${value}\x01`);
  const message = Buffer.from(`${"\0".repeat(LENGTH_BYTES)}n,,\x01${pairs.join("")}\x01`);
  message.writeUInt32BE(message.length - LENGTH_BYTES);
  return message;
}

/** Not a refused login, so a fleet tries again, but also nothing for kafkajs to repeat at once. */
function unavailable(cause: unknown): never {
  throw new kafkajs.KafkaJSNonRetriableError(`Cannot log in: ${messageOf(cause)}`);
}

// A broker refuses a token with a challenge and no error code, which kafkajs's own OAUTHBEARER takes for success.
async function logInByToken(login: KafkaLogin, { saslAuthenticate }: AuthenticationProviderArgs): Promise<void> {
  const source = await login.tokens();
  const token = await source.token().catch(unavailable);
  const refusal = await saslAuthenticate<string>({
    request: { encode: () => initialResponseOf(token, login.settings.sasl?.extensions) },
    response: { decode: (bytes) => bytes, parse: (bytes) => bytes.toString("utf8", LENGTH_BYTES) },
  }).catch((error) => {
    if (error.name !== "KafkaJSProtocolError") throw error;
    return messageOf(error);
  });
  if (!refusal) return;
  source.forget();
  const said = printable(refusal.replaceAll(token, "***").slice(0, 300));
  throw new LoginRefused(`SASL OAUTHBEARER authentication failed: ${said}`);
}

export function saslOptionsOf({ mechanism, username }: SaslSettings, login: KafkaLogin): SASLOptions | Mechanism {
  if (mechanism === "oauthbearer") {
    return { mechanism, authenticationProvider: (broker) => ({ authenticate: () => logInByToken(login, broker) }) };
  }
  return {
    mechanism,
    username,
    // kafkajs reads this at each login.
    get password(): string {
      return login.secret;
    },
  } as SASLOptions;
}
