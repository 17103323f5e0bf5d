import { readFile } from "node:fs/promises";
import loginRadius from "loginradius-sdk";

const { SOTT_FILE = "/sott/sott.json", LOGINRADIUS_DOMAIN = "api.loginradius.com" } = process.env;

export async function register(email, password) {
  // Read at each call, since the file is renewed.
  const { apiKey, sott } = JSON.parse(await readFile(SOTT_FILE, "utf8"));
  // The SDK insists that apiSecret be set. Registering does not use it.
  const { authenticationApi } = loginRadius({ apiKey, apiSecret: "", apiDomain: LOGINRADIUS_DOMAIN });
  const user = { Email: [{ Type: "Primary", Value: email }], Password: password };
  return authenticationApi.userRegistrationByEmail(user, sott, null, null, null, null, null, null);
}
