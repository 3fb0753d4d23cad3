import type { Component } from '../discovery/component.js';
import { showCount, showList } from '../errors/error.text.js';
import { LifecycleMember } from '../lifecycle/lifecycle.member.js';
import type { MessageTransport } from '../nest/message.transport.js';
import { logger } from '../report/startup.logger.js';
import { reachable } from '../tasks/graph.cycles.js';
import { planTogether, planTurns, type Step } from '../tasks/graph.planner.js';
import { schedule } from '../tasks/graph.scheduler.js';
import type { Budget } from '../tasks/task.budget.js';
import { chore, type Task } from '../tasks/task.js';
import type { TaskRun } from '../tasks/task.run.js';
import type { ApplicationParts } from './application.parts.js';

/** How long cancelled work is waited for when it uses nothing that is about to be closed. */
const BRIEF_WAIT = 1000;

/** HTTP and every microservice, side by side. */
export function planTrafficDrain({ host, http }: ApplicationParts): Step[] {
  for (const server of host.httpServers) http.watch(server);
  const requests: Task = {
    name: 'HTTP drain',
    stage: 'drain',
    isDue: () => http.isOpen,
    detail: () => `${showCount(http.inFlight, 'request')} unanswered`,
    run: ({ signal }) => http.drain(signal),
  };
  const clients = chore('WebSocket clients', 'drain', () => host.dismissWebSockets());
  // Afterwards, because closing a Socket.IO server also closes the HTTP server beneath it.
  const gateways = chore('WebSocket gateways', 'drain', () => host.closeGateways());
  return planTurns([
    ...[clients, requests, ...host.transports.map(messagesOf)].map((task) => ({ task, turn: 0 })),
    { task: gateways, turn: 1 },
  ]);
}

function messagesOf(transport: MessageTransport): Task {
  return {
    name: 'microservice drain',
    stage: 'drain',
    isDue: () => !transport.isClosed,
    detail: () => `${showCount(transport.inFlight, 'message')} unanswered`,
    run: async ({ signal }) => {
      await transport.drain(signal);
      const { refused } = transport;
      if (refused > 0)
        logger.warn(`Refused ${showCount(refused, 'message')} that came during shutdown.`);
    },
  };
}

/**
 * Waits for the callbacks of a cancelled startup. One that ignores its signal gets the whole drain
 * timeout only if it could be using something that we are about to close.
 */
export function awaitCancelledWork(
  parts: ApplicationParts,
  budget: Budget,
  isOwner: (owner: unknown) => boolean = () => true,
): Promise<void> {
  const isCancelled = ({ task }: TaskRun): boolean =>
    task.stage !== 'background' && isOwner(task.owner);
  const owners = parts.runner.work.filter(isCancelled).flatMap(({ task }) => task.owner ?? []);
  const inUse = reachable(owners as Component[], (component) => component.injects);
  const isClosable = (component: Component): boolean =>
    parts.initialization.hasTeardown(component) ||
    LifecycleMember.of(component)?.wasStarted === true;
  const limit = Math.min(budget.remaining, [...inUse].some(isClosable) ? Infinity : BRIEF_WAIT);
  return awaitWork(parts, limit, isCancelled);
}

export function awaitBackgroundWork(parts: ApplicationParts, limit: number): Promise<void> {
  return awaitWork(parts, limit, () => true);
}

/** What has not ended within `limit` is cut, which logs it by name. */
async function awaitWork(
  { runner }: ApplicationParts,
  limit: number,
  matches: (run: TaskRun) => boolean,
): Promise<void> {
  const left = (): TaskRun[] => runner.work.filter(matches);
  if (left().length === 0) return;
  let timer: NodeJS.Timeout | undefined;
  const wait = (): Promise<unknown> =>
    Promise.race([
      runner.idle(matches),
      new Promise((resolve) => (timer = setTimeout(resolve, limit))),
    ]);
  const detail = (): string => showList(left().map(({ task }) => task.name));
  await schedule(runner, planTogether([{ ...chore('Work in progress', 'drain', wait), detail }]));
  clearTimeout(timer);
  for (const run of left()) run.cut(limit);
}
