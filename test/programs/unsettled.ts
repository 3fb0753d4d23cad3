// Routes whose guard, interceptor or handler never settles, for the checks on memory.
import { Controller, Get, Injectable, Res, UseGuards, UseInterceptors } from '@nestjs/common';
import type { CallHandler, ExecutionContext } from '@nestjs/common';
import { once } from 'node:events';
import { get, type Agent, type ServerResponse } from 'node:http';
import { connect } from 'node:net';

const never = () => new Promise<never>(() => {});

/** Is given each response, just before its request stops for good. */
export const watcher = { onHang: (_response: ServerResponse) => {} };

function hang(response: ServerResponse) {
  watcher.onHang(response);
  if (response.req.url!.endsWith('?leaves')) response.req.socket.destroy();
  else response.end();
  return never();
}

@Injectable()
class Guard {
  async canActivate(context: ExecutionContext) {
    return hang(context.switchToHttp().getResponse());
  }
}

@Injectable()
class Interceptor {
  intercept(context: ExecutionContext) {
    return hang(context.switchToHttp().getResponse());
  }
}

const passing = { intercept: (_: unknown, next: CallHandler) => next.handle() };

@Controller('unsettled')
export class Unsettled {
  @Get('guard/:id') @UseGuards(Guard) guard() {}
  @Get('interceptor/:id') @UseInterceptors(Interceptor) interceptor() {}
  @Get('handler/:id') @UseInterceptors(passing) handler(@Res() response: ServerResponse) {
    return hang(response);
  }
}

/** One kind of request for each route, with and without an answer. Each has a path of its own. */
export function unsettledRequests(url: string, agent: Agent) {
  let id = 0;
  const answered = async (route: string) => {
    const [response] = await once(get(`${url}/unsettled/${route}/${id++}`, { agent }), 'response');
    await once(response.resume(), 'end');
  };
  const abandoned = (route: string) => {
    const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
    socket.write(`GET /unsettled/${route}/${id++}?leaves HTTP/1.1\r\nHost: test\r\n\r\n`);
    return new Promise((resolve) => socket.resume().on('close', resolve));
  };
  return Object.fromEntries(
    ['guard', 'interceptor', 'handler'].flatMap((route) => [
      [`${route} that answers and never settles`, () => answered(route)],
      [`${route} that never settles, with its connection lost`, () => abandoned(route)],
    ]),
  ) as Record<string, () => Promise<unknown>>;
}
