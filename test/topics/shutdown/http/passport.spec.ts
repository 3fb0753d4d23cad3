import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Injectable, UseGuards } from '@nestjs/common';
import { AuthGuard, PassportModule, PassportStrategy } from '@nestjs/passport';
import OAuth2Strategy from 'passport-oauth2';
import request from 'supertest';
import { listen, problemsIn } from '../../../support/app.js';

/** It only goes into a Location header. */
const PROVIDER = 'http://127.0.0.1:1/authorize';

@Injectable()
class Sso extends PassportStrategy(OAuth2Strategy, 'sso') {
  constructor() {
    super({ authorizationURL: PROVIDER, tokenURL: PROVIDER, clientID: 'app' });
  }
  validate() {}
}

describe.each([false, true])('with awaitCalls: %s', (awaitCalls) => {
  test("a login that Passport's guard redirects, and so never settles, holds no stop", async () => {
    let hasSettled = false;
    @Injectable()
    class SsoGuard extends AuthGuard('sso') {
      async canActivate(context) {
        await super.canActivate(context);
        return (hasSettled = true);
      }
    }
    @Controller()
    class Logins {
      @Get('login') @UseGuards(AuthGuard('sso')) login() {}
      @Get('extended') @UseGuards(SsoGuard) extended() {}
    }
    const { app, url, logs } = await listen(
      { imports: [PassportModule.register({})], controllers: [Logins], providers: [Sso] },
      { shutdown: { awaitCalls, drainTimeout: '3s' } },
    );
    for (const path of ['/login', '/extended']) {
      const { status, headers } = await request(url).get(path);
      expect([status, headers.location]).toEqual([302, expect.stringContaining(PROVIDER)]);
    }
    await app.close();
    expect([hasSettled, problemsIn(logs)]).toEqual([false, []]);
  });
});
