// Opens a report of 3,000 tasks in Chromium. SCREENSHOTS=folder keeps a picture of each scheme.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { findProgram } from '../services/servers.mjs';

const folder = mkdtempSync(join(tmpdir(), 'nestjs-startup-browser-'));
const file = join(folder, 'boot.html');
execFileSync(process.execPath, ['.build/programs/crowded.js', `--startup.report=${file}`], {
  env: { COUNT: '3000' },
});
const small = join(folder, 'small.html');
execFileSync(
  process.execPath,
  [
    '--import',
    'nestjs-startup/register',
    '.build/programs/crowded.js',
    `--startup.report=${small}`,
  ],
  { env: { COUNT: '7', HOOKS: '1' } },
);
const browser = await chromium.launch({
  executablePath: findProgram('chromium', 'chromium'),
  args: ['--disable-quic'],
});
after(async () => {
  await browser.close();
  rmSync(folder, { recursive: true });
});

/** As WCAG defines it. */
function luminance(color) {
  const [red, green, blue] = color.match(/\d+/g).map((byte) => {
    const value = byte / 255;
    return value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4;
  });
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
}

for (const colorScheme of ['light', 'dark']) {
  void test(`the waterfall is self-contained, inert and legible in the ${colorScheme} scheme`, async () => {
    const page = await browser.newPage({ colorScheme, viewport: { width: 1100, height: 640 } });
    const requests = [];
    page.on('request', (request) => requests.push(request.url()));
    await page.goto(pathToFileURL(file).href);
    if (process.env.SCREENSHOTS)
      await page.screenshot({ path: join(process.env.SCREENSHOTS, `${colorScheme}.png`) });

    assert.deepEqual(requests, [pathToFileURL(file).href]);
    assert.deepEqual(
      [await page.title(), await page.locator('script, img').count()],
      ['Startup report', 0],
    );
    assert.equal(await page.locator('.row').count(), 3000);
    assert.match(
      await page.locator('.row.failed').innerText(),
      /<script>document.title[^]*failed[^]*"><img src="\/leak">/,
    );
    assert.match(
      await page.locator('.row.retried.critical').innerText(),
      /◆ Mailer.connect\s*3 attempts[^]*ECONNREFUSED/,
    );

    const seen = await page.evaluate(() => {
      const all = (selector) => [...document.querySelectorAll(selector)];
      const box = (element) => element.getBoundingClientRect();
      return {
        background: getComputedStyle(document.body).backgroundColor,
        inks: [
          ...new Set(
            all('.name, .time, .error, .axis, summary').map((it) => getComputedStyle(it).color),
          ),
        ],
        overflow: document.documentElement.scrollWidth - innerWidth,
        lowestRow: Math.min(...all('.row').map((it) => box(it).height)),
        strayBars: all('.bar').filter(
          (it) => box(it).width < 3 || box(it).right > box(it.parentElement).right + 4,
        ).length,
      };
    });
    assert.deepEqual([seen.overflow <= 0, seen.lowestRow >= 18, seen.strayBars], [true, true, 0]);
    assert.equal(luminance(seen.background) < 0.5, colorScheme === 'dark');
    for (const ink of seen.inks) {
      const [darker, lighter] = [ink, seen.background].map(luminance).sort((a, b) => a - b);
      assert.ok((lighter + 0.05) / (darker + 0.05) >= 4.5, `${ink} on ${seen.background}`);
    }

    await page.locator('.row').last().scrollIntoViewIfNeeded();
    assert.equal((await page.locator('.axis').boundingBox()).y, 0);
  });
}

for (const width of [1100, 375]) {
  void test(`the page opens with the whole boot, at a width of ${width}`, async () => {
    const page = await browser.newPage({ viewport: { width, height: 900 } });
    const overflow = () => page.evaluate(() => document.documentElement.scrollWidth - innerWidth);
    await page.goto(pathToFileURL(file).href);
    assert.deepEqual([await page.locator('.hint').count(), (await overflow()) <= 0], [0, true]);
    await page.goto(pathToFileURL(small).href);
    if (process.env.SCREENSHOTS)
      await page.screenshot({
        path: join(process.env.SCREENSHOTS, `${width}.png`),
        fullPage: true,
      });
    assert.deepEqual(
      [await page.locator('.boot span').count(), (await overflow()) <= 0],
      [7, true],
    );
    assert.match(
      await page.locator('body').innerText(),
      /loading modules[^]*parallelNestHooks: true would save about \d+ ms[^]*<b>Search_CLIENT[^]*Mailer.connect[^]*Slowest packages[^]*@nestjs\/core/,
    );
  });
}
