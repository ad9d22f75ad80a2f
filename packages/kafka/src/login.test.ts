import { systemClock } from "@outturn/runtime";
import aws4 from "aws4";
import { expect, test } from "vitest";
import { isolateAws } from "../../../test/support/hosted.ts";
import { keptLog, startReceiver } from "../../../test/support/sinks.ts";
import { KafkaLogin } from "./login.ts";
import { OAuthClient } from "./oauth-client.ts";

test("an OAuth token is shared, renewed early, and outlasts an outage of its server", async () => {
  const issue = () => ({ body: JSON.stringify({ access_token: `t${server.requests.length}`, expires_in: 100 }) });
  const server = await startReceiver(issue);
  let secret = "a:b";
  let seconds = 0;
  const clock = { ...systemClock, elapsed: () => seconds * 1000 };
  const client = new OAuthClient(
    { tokenUrl: server.url, clientId: "id", scope: "x y" },
    () => secret,
    { log: keptLog() },
    clock,
  );
  const tokenAt = (time) => {
    seconds = time;
    return client.token();
  };
  expect([...(await Promise.all([tokenAt(0), tokenAt(0)])), await tokenAt(79)]).toEqual(["t1", "t1", "t1"]);
  secret = "new";
  expect(await tokenAt(80)).toBe("t2");
  expect(server.requests.map(({ headers, body }) => [atob(headers.authorization.slice(6)), String(body)])).toEqual([
    ["id:a%3Ab", "grant_type=client_credentials&scope=x+y"],
    ["id:new", "grant_type=client_credentials&scope=x+y"],
  ]);
  server.answer = () => ({ status: 401, body: '{"error":"invalid_client","error_description":"new is wrong"}' });
  expect(await tokenAt(179)).toBe("t2");
  await expect(tokenAt(180)).rejects.toThrow(/gave no token: it answered 401 \(invalid_client\)\.$/);
});

test("a token for MSK is the URL that an independent signer presigns", async () => {
  isolateAws({ AWS_ACCESS_KEY_ID: "AKID", AWS_SECRET_ACCESS_KEY: "key", AWS_SESSION_TOKEN: "a/b+c=" });
  const login = new KafkaLogin({ sasl: { mechanism: "oauthbearer", awsRegion: "eu-west-1" } }, keptLog());
  const token = await (await login.tokens()).token();
  const { host, searchParams } = new URL(Buffer.from(token, "base64url").toString());
  const path = `/?Action=kafka-cluster:Connect&X-Amz-Expires=900&X-Amz-Date=${searchParams.get("X-Amz-Date")}`;
  const signed = aws4.sign(
    { host: "kafka.eu-west-1.amazonaws.com", path, service: "kafka-cluster", region: "eu-west-1", signQuery: true },
    { accessKeyId: "AKID", secretAccessKey: "key", sessionToken: "a/b+c=" },
  );
  expect([host, Object.fromEntries(searchParams)]).toEqual([
    signed.host,
    {
      ...Object.fromEntries(new URLSearchParams(signed.path.slice(2))),
      "User-Agent": expect.stringMatching(/^outturn/),
    },
  ]);
}, 30_000);
