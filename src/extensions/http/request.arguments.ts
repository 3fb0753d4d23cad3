import { Stream } from 'node:stream';
import { types } from 'node:util';
import type { Response } from './http.exchange.js';

/** Where GraphQL's drivers and their users put the response. */
interface GraphQlContext {
  readonly res?: unknown;
  readonly reply?: unknown;
  readonly req?: { readonly res?: unknown };
}

/** The last argument but one is a route's response, and a resolver's context. */
export function responseOfHandler(args: readonly unknown[]): Response | undefined {
  const given = args.at(-2) as GraphQlContext | undefined;
  if (!isInspectable(given)) return undefined;
  return asResponse(given) ?? asResponse(given.res ?? given.reply ?? given.req?.res);
}

/** The response that any method has been given, by itself or in an `ExecutionContext`. */
export function responseIn(args: readonly unknown[]): Response | undefined {
  for (const given of args) {
    if (!isInspectable(given)) continue;
    const inHost = 'switchToHttp' in given && ownField(given, 'args');
    const response = Array.isArray(inHost) ? responseOfHandler(inHost) : asResponse(given);
    if (response) return response;
  }
  return undefined;
}

/** Node's response, if `value` is one or is Fastify's reply. */
function asResponse(value: unknown): Response | undefined {
  if (!isInspectable(value)) return undefined;
  const raw = ownField(value, 'raw') ?? value;
  const isResponse = isInspectable(raw) && raw instanceof Stream && 'writeHead' in raw;
  return isResponse ? (raw as unknown as Response) : undefined;
}

/** A proxy is left alone, because the app would see it being asked. */
function isInspectable(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !types.isProxy(value);
}

/** Calls no getter. */
function ownField(value: object, key: string): unknown {
  return Object.getOwnPropertyDescriptor(value, key)?.value;
}
