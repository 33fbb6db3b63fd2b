import { checkAbortSignal } from '../../base/abort.js';
import { withTimeout } from '../../base/timeout.js';
import { LONGEST_TIMER } from '../../base/timers.js';
import { CallTimeoutError, type InterfaceDefinition, type ProxyOf, type RemoteProxy } from '../../index.js';
import type { Wait } from '../shared/wait.js';
import { KeyringLockedError } from './errors.js';
import { Collection, NO_OBJECT, Service } from './interfaces.js';
import type { ItemMutex } from './item-mutex.js';
import { dismissed } from './prompter.js';
import type { OpenSession } from './session.js';

export const UNLOCK = 'unlock the keyring';

/** One operation's access to the service: its calls end with the operation, and it prompts only if it may. */
export class Keyring {
  readonly session: OpenSession;
  readonly service: ProxyOf<typeof Service>;
  readonly #mayPrompt: boolean;
  readonly #wait: Wait;
  readonly #mutex: ItemMutex | undefined;

  constructor(session: OpenSession, mayPrompt: boolean, wait: Wait, mutex: ItemMutex | undefined) {
    this.#mutex = mutex;
    this.session = session;
    this.#mayPrompt = mayPrompt;
    this.#wait = wait;
    this.service = this.proxy(Service, Service.at.path);
  }

  proxy<T>(definition: InterfaceDefinition<T>, path: string): RemoteProxy<T> {
    return this.session.proxy(definition, path).$with(this.#wait);
  }

  isCollectionLocked(path: string): Promise<boolean> {
    return this.proxy(Collection, path).$properties.Locked.get();
  }

  /** Unlocks items or collections that are known to be locked. */
  async unlock(paths: readonly string[]): Promise<void> {
    await this.#askForPassword('the keyring is locked', async (service) => {
      const [, prompt] = await service.Unlock(paths);
      if (prompt === NO_OBJECT) return;
      const { value: unlocked } = await this.session.prompter.run(prompt, UNLOCK);
      if (Array.isArray(unlocked) && unlocked.length === 0) throw dismissed(UNLOCK);
    });
  }

  /** Resolves with the path of the default collection, once that exists and is unlocked. */
  async openDefaultCollection(): Promise<string> {
    let path = await this.service.ReadAlias('default');
    if (path === NO_OBJECT) path = await this.#createDefaultCollection();
    if (await this.isCollectionLocked(path)) await this.unlock([path]);
    return path;
  }

  /** Runs the prompt of a change, if there is one. KeePassXC has one for every change, and mostly shows no dialog. */
  async confirm(prompt: string, purpose: string): Promise<void> {
    if (prompt !== NO_OBJECT) await this.#untilAborted(() => this.session.prompter.run(prompt, purpose));
  }

  #createDefaultCollection(): Promise<string> {
    return this.#askForPassword('there is no default keyring', async (service) => {
      // Another call may have created it while this one was waiting.
      const existing = await service.ReadAlias('default');
      if (existing !== NO_OBJECT) return existing;
      const properties = { 'org.freedesktop.Secret.Collection.Label': 'Default keyring' };
      const [path, prompt] = await service.CreateCollection(properties, 'default');
      return prompt === NO_OBJECT ? path : String((await this.session.prompter.run(prompt, 'create a keyring')).value);
    });
  }

  /** Other operations may be waiting for the same dialog, so `step` gets a proxy that outlasts this operation. */
  async #askForPassword<T>(problem: string, step: (service: ProxyOf<typeof Service>) => Promise<T>): Promise<T> {
    if (!this.#mayPrompt)
      throw new KeyringLockedError(`${problem}, and the option prompt: false forbids asking the user`);
    const service = this.session.proxy(Service, Service.at.path).$with({ timeout: Infinity });
    // Whoever waits for the mutex must not wait for the user too.
    await this.#mutex?.release();
    const result = await this.#untilAborted(() =>
      this.session.prompter.oneAtATime(() => step(service), this.#wait.signal),
    );
    await this.#mutex?.acquire();
    return result;
  }

  /** A wait for a signal does not keep the process alive if the bus is unreferenced, as a call does. The timer does. */
  #untilAborted<T>(start: () => Promise<T>): Promise<T> {
    const { signal } = this.#wait;
    checkAbortSignal(signal);
    return withTimeout(
      start(),
      { signal, timeout: LONGEST_TIMER },
      () => new CallTimeoutError('nobody answered the prompt'),
    );
  }
}
