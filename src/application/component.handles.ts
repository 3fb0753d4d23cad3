import { showList, showToken } from '../engine/errors/error.text.js';
import { StartupError } from '../engine/errors/startup.error.js';
import { oncePer } from '../engine/once.per.js';
import type { ComponentHandle } from '../features/lifecycle/component.handle.js';
import type { LifecycleMember } from '../features/lifecycle/lifecycle.member.js';
import type { LifecycleMembers } from '../features/lifecycle/lifecycle.members.js';
import type { ManualControl } from './manual.control.js';

/** Finds the components of an app, for `StartupService.component()` and `components()`. */
export class ComponentHandles {
  constructor(
    private readonly members: LifecycleMembers,
    private readonly manual: ManualControl,
    private readonly hasStartupBegun: () => boolean,
  ) {}

  list(): ComponentHandle[] {
    return this.loaded.map((it) => this.handleOf(it));
  }

  find(token: unknown): ComponentHandle {
    const { loaded } = this;
    const found = loaded.filter((it) =>
      it.component.providers.some((each) => each.token === token),
    );
    if (found.length === 1) return this.handleOf(found[0]);
    const name = showToken(token);
    if (found.length === 0 && this.members.isMockedAway(token)) return inertHandle(name);
    if (found.length > 1) {
      throw new StartupError('INVALID_OPTION', `${name} stands for ${found.length} components.`, {
        fix: 'give each a token of its own, or pick one from components().',
      });
    }
    const names = [
      ...new Set(loaded.map(({ component }) => showToken(component.providers[0].token))),
    ];
    const known = names.length > 0 ? `Its components are ${showList(names, 50)}.` : 'It has none.';
    throw new StartupError('INVALID_OPTION', `${name} is no component of this app. ${known}`, {
      fix: 'pass the token of a provider that has @BackgroundService, @SmartLifecycle or @Lifecycle, and that no condition has switched off.',
    });
  }

  private get loaded(): LifecycleMember[] {
    if (this.hasStartupBegun()) return this.members.all.filter((it) => !it.component.isUnloaded);
    throw new StartupError('INVALID_STATE', 'The components are not known before startup begins.', {
      fix: 'ask for one where you use it, such as in a route or a runner, or after init() or listen().',
    });
  }

  /** Its fields are its own, so that a test can compare it with a plain object. */
  private readonly handleOf = oncePer((member: LifecycleMember): ComponentHandle => ({
    name: member.name,
    get state() {
      return member.state.current;
    },
    get failures() {
      return member.state.failures;
    },
    get error() {
      return member.state.error;
    },
    start: () => this.manual.startOne(member),
    stop: () => this.manual.stopOne(member),
  }));
}

/** Code that reads a component's state must work with a test's mock that has nothing to start. */
function inertHandle(name: string): ComponentHandle {
  const doNothing = async (): Promise<void> => {};
  return {
    name,
    state: 'stopped',
    failures: 0,
    error: undefined,
    start: doNothing,
    stop: doNothing,
  };
}
