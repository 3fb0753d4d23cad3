import type { Component } from '../../features/discovery/component.js';
import type { Declaration, Kind } from '../../features/discovery/declaration.js';
import { hasMethod } from '../../features/discovery/object.methods.js';
import { isInUse } from '../../features/environment/active.providers.js';
import { isCondition } from '../../features/environment/condition.decorators.js';
import { LISTENER, type EventClass } from '../../features/events/event-listener.decorator.js';
import { LAUNCHER_EVENTS } from '../../features/events/launcher.events.js';
import { SERVICE } from '../../features/lifecycle/background-service.decorator.js';
import { LIFECYCLE } from '../../features/lifecycle/lifecycle.decorators.js';
import { WEB_LISTENER, WEB_METHODS } from '../../features/web/web-listener.decorator.js';

/** The callbacks that need no decorator. */
const FOUND_BY_NAME = [
  'afterPropertiesSet',
  'afterSingletonsInstantiated',
  'setWebContext',
  'getExitCode',
];

const NOT_ABOUT_SESSIONS = WEB_METHODS.filter((it) => !it.startsWith('session'));

/** The methods that a decorator on their class gives a meaning to. */
const CALLED_FOR = new Map<Kind<unknown>, readonly unknown[]>([
  [LIFECYCLE, ['stop', 'getPhase', 'isAutoStartup', 'isRunning']],
  [SERVICE, ['getPhase', 'isAutoStartup']],
  [WEB_LISTENER, WEB_METHODS],
]);

/** Says what a provider seems to ask for and will not get. Such an app still starts. */
export function warningsAbout(
  component: Component,
  all: readonly Component[],
  hasSessions: boolean,
): string[] {
  if (!component.instance || component.isMock) return [];
  const forgotten = forgottenDecorator(component, all, hasSessions);
  return [...(forgotten ? [forgotten] : idleModifiers(component)), ...deafListeners(component)];
}

/** In Spring it is enough to implement an interface. TypeScript leaves no trace of `implements`. */
function forgottenDecorator(
  component: Component,
  all: readonly Component[],
  hasSessions: boolean,
): string | undefined {
  const { written, prototype } = component;
  if (!prototype) return undefined;
  const lacks = (kind: Kind<unknown>): boolean => !written.some((it) => it.kind === kind);
  const has = (key: string): boolean => key in prototype && hasMethod(prototype, key);
  // A method with any other decorator is some other library's to call.
  const isUncalled = (key: string): boolean =>
    has(key) &&
    Reflect.getMetadataKeys(prototype, key).length === 0 &&
    Reflect.getMetadataKeys(Reflect.get(prototype, key) as object).length === 0 &&
    !written.some((it) => it.key === key && it.kind.stage);
  const isPassedOn = (key: string): boolean =>
    all.some((it) => it.written.length > 0 && it.injects.includes(component) && it.has(key));
  const isUnheard = (key: string): boolean => isUncalled(key) && !isPassedOn(key);
  const advise = (key: string, decorator: string): string =>
    `${component.nameOf(key)} is never called: "implements" alone has no effect at run time. Try: put ${decorator} on the class.`;

  if (lacks(LISTENER) && isUnheard('onApplicationEvent'))
    return advise('onApplicationEvent', '@EventListener(TheEventClass)');
  // Many apps have sessions of some kind, so those names count only if a store is tracked.
  const telling = hasSessions ? WEB_METHODS : NOT_ABOUT_SESSIONS;
  const webMethod = lacks(WEB_LISTENER) && telling.find(isUnheard);
  if (webMethod) return advise(webMethod, '@WebListener()');
  const isPhased = has('getPhase') || has('isAutoStartup');
  if (lacks(LIFECYCLE) && lacks(SERVICE) && isPhased && isUncalled('start') && has('stop'))
    return advise('start', '@SmartLifecycle()');
  return undefined;
}

/**
 * Warns of each class or method that has `@Order` or a condition, but no callback to apply it to.
 */
function idleModifiers(component: Component): string[] {
  const { written, providers } = component;
  if (written.every(({ kind }) => kind.stage) || providers.some((it) => it.replaced)) return [];
  const callbacks = written.filter(({ kind }) => kind.stage);
  const hasCallback = ({ key }: Declaration): boolean =>
    FOUND_BY_NAME.some((it) => (key ?? it) === it && component.has(it)) ||
    callbacks.some(
      (it) => key === undefined || key === it.key || CALLED_FOR.get(it.kind)?.includes(key),
    );
  const idle = written.filter((it) => !it.kind.stage && !isInUse(it) && !hasCallback(it));
  return [...new Map(idle.map((it) => [it.key, it])).values()].map((declaration) => {
    const { label, key } = declaration;
    const place = key === undefined ? 'the class has no callback' : 'the method is no callback';
    const otherwise = isCondition(declaration)
      ? "A condition does not switch off Nest's own hooks: use activeProviders() to leave a provider out"
      : "@Order does not order Nest's own hooks";
    return `${label} on ${component.nameOf(key)} has no effect: ${place} of nestjs-startup. Try: put @ApplicationRunner() on it if it is a runner. ${otherwise}.`;
  });
}

function deafListeners(component: Component): string[] {
  return component.declared(LISTENER).flatMap(({ key, options: { classes } }) => {
    const listener = component.nameOf(key);
    // This is what TypeScript records as the type of a class that came by `import type`.
    if (classes.includes(Function as EventClass))
      return `${listener} is never called: the class of its event is not known at run time. Try: import that class without "type", and name it, as in @EventListener(ApplicationReadyEvent).`;
    return classes
      .filter((type) => LAUNCHER_EVENTS.includes(type))
      .map(
        ({ name }) =>
          `${listener} is never given ${name}, which comes before providers can listen. Try: pass a function in the "listeners" of StartupApplication.run(), or listen for ContextRefreshedEvent.`,
      );
  });
}
