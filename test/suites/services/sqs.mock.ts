import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import { onCleanup } from '../../support/cleanup.js';

/** As much of SQS as a consumer needs. A message is delivered once, so one that is cut is lost. */
export async function mockSqs() {
  const backlog: string[] = [];
  const polls = new Set<ServerResponse>();
  const onDeleted = new Map<string, (value?: unknown) => void>();
  const deliver = () => {
    const [poll] = polls;
    if (!poll || backlog.length === 0) return;
    const Messages = backlog.splice(0, 10).map((Body) => {
      const MD5OfBody = createHash('md5').update(Body).digest('hex');
      return { MessageId: Body, ReceiptHandle: Body, Body, MD5OfBody };
    });
    polls.delete(poll);
    poll.end(JSON.stringify({ Messages }));
  };
  const server = createServer((request, response) => {
    response.setHeader('content-type', 'application/x-amz-json-1.0');
    void request.toArray().then(
      (chunks) => {
        if (String(request.headers['x-amz-target']).endsWith('ReceiveMessage')) {
          polls.add(response.on('close', () => polls.delete(response)));
          return deliver();
        }
        onDeleted.get(JSON.parse(chunks.join('')).ReceiptHandle)?.();
        response.end('{}');
      },
      () => {},
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  return {
    url: `http://127.0.0.1:${(server.address() as any).port}`,
    /** For an odd id it resolves when the message has been deleted, as a request does with its reply. */
    send: async (id: number) => {
      const deleted = new Promise((resolve) => onDeleted.set(String(id), resolve));
      backlog.push(String(id));
      deliver();
      if (id % 2) await deleted;
    },
  };
}
