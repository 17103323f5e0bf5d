// Signs up through examples/signup, on its page and through its back end, once the token of the first visit has expired.
// It prints what it saw as JSON, for example_test.go to judge.
import { readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { chromium } from "playwright-core";
import { register } from "../../../examples/signup/backend/register.js";

const [browserPath, url, name, screenshot] = process.argv.slice(2);
const mounted = (file) => readFile(join(dirname(process.env.SOTT_FILE), file), "utf8");

const browser = await chromium.launch({ executablePath: browserPath, args: ["--host-resolver-rules=MAP api.loginradius.com 127.0.0.1"] });
const page = await browser.newPage({ ignoreHTTPSErrors: true, viewport: { width: 900, height: 680 } });
const errors = [];
page.on("pageerror", (error) => errors.push(error.message));
page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
await page.goto(url);
await page.getByLabel("Name").fill(name);
await page.getByLabel("Email").fill("page@example.com");
await page.getByLabel("Password").fill("correct horse");
// The browser and the back end get their chance to keep this token.
const firstToken = await page.evaluate(async () => (await (await fetch("sott.json")).json()).sott);
const viaBackEnd = (email) => register(email, "correct horse").catch((error) => errors.push(JSON.stringify(error)));
await viaBackEnd("early@example.com");

await setTimeout(Date.parse(await mounted("expiresAt")) + 1500 - Date.now());

await viaBackEnd("late@example.com");
await page.getByRole("button", { name: "Sign up" }).click();
const status = page.locator("[role=status]:not(:empty)");
await status.waitFor();
await page.screenshot({ path: screenshot });
console.log(JSON.stringify({
  firstToken,
  errors,
  status: await status.textContent(),
  elementsInStatus: await status.locator("*").count(),
  nameLeft: await page.getByLabel("Name").inputValue(),
}));
await browser.close();
