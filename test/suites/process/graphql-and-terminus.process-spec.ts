import { expect, test } from '@jest/globals';
import { once } from 'node:events';
import { WebSocket } from 'ws';
import { rawClient } from '../../support/network.js';
import { runProgram } from '../../support/process.js';

async function running(KIND: string, BARE = '') {
  const program = runProgram('.build/programs/neighbour.js', [], { KIND, BARE });
  return { program, port: Number((await program.prints(/> port (\d+)\n/))[1]) };
}

const besideBareNest = (run) => Promise.all(['1', ''].map(run));

test.each(['apollo', 'mercurius', 'fastify-websocket'])(
  'a socket of %s is closed by its owner, as on bare Nest',
  async (kind) => {
    const [bare, ours] = await besideBareNest(async (isBare) => {
      const { program, port } = await running(kind, isBare);
      const socket = new WebSocket(`ws://127.0.0.1:${port}/graphql`, 'graphql-transport-ws');
      await once(socket, 'open');
      for (const message of [
        { type: 'connection_init' },
        { id: '1', type: 'subscribe', payload: { query: 'subscription { ticks }' } },
      ]) {
        socket.send(JSON.stringify(message));
        await once(socket, 'message');
      }
      const [[code], exit] = await Promise.all([once(socket, 'close'), program.stop()]);
      return { code, exit, complaints: program.output.match(/(WARN|ERROR) \[Startup.*/g) };
    });
    expect(ours).toEqual(bare);
    expect(ours).not.toMatchObject({ code: 1006 });
  },
);

test.each(['apollo', 'mercurius'])('a resolver of %s outlives its client', async (kind) => {
  const { program, port } = await running(kind);
  const { socket } = await rawClient(port);
  const body = '{"query":"{ slow }"}';
  socket.write(
    `POST /graphql HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
  );
  await program.prints('> resolving');
  socket.destroy();
  void program.stop();
  await program.prints('Unfinished: POST /graphql');
  await program.stop('SIGUSR2');
  expect(program.said.slice(1)).toEqual(['resolving', 'resolved', 'db closed']);
  expect(program.output).not.toContain('ERROR [Startup]');
});

test("the app serves through Terminus's delay, unhealthy, and pays it once, as on bare Nest", async () => {
  const [bare, ours] = await besideBareNest(async (isBare) => {
    const { program, port } = await running('terminus', isBare);
    void program.stop();
    await program.prints('Awaiting 1500ms');
    const { status } = await fetch(`http://127.0.0.1:${port}/health`);
    await program.exited;
    return [status, program.output.match(/Awaiting/g)!.length];
  });
  expect([bare, ours]).toEqual([
    [503, 1],
    [503, 1],
  ]);
});
