import { checkOptions, type Checks, is } from '../../base/checks.js';
import { DEFAULT_TIMEOUT } from '../../base/timeout.js';
import type { Bus } from '../../index.js';
import { type ServiceInfo, type Wait, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { type Attributes, checkQuietly } from './arguments.js';
import { isLocked, isMissing, isSessionLost } from './error-replies.js';
import { SCHEMA } from './find-items.js';
import { inOrder } from './in-order.js';
import { Service } from './interfaces.js';
import { ItemMutex } from './item-mutex.js';
import { Keyring } from './keyring.js';
import { sessionOf } from './session.js';

/** The options of every function. There is no default timeout, except that it is 25 seconds with `prompt: false`. */
export interface KeyringOptions extends WaitOptions {
  /**
   * Whether the user may be asked to unlock or create a keyring. The default is `true`. With `false`, the function
   * rejects with {@link KeyringLockedError} instead.
   *
   * Calls on one bus share a dialog, and all reject if the user cancels. After an abort or a timeout the dialog stays
   * open, because asking gnome-keyring 42 to close it crashes the daemon; the change that was waiting is not made.
   * gnome-keyring can search a locked keyring, so it shows no dialog if no item matches. KeePassXC cannot, unless the
   * password is in its default database. An item whose access KeePassXC must confirm counts as locked.
   */
  readonly prompt?: boolean | undefined;
  /**
   * Lets secrets cross the bus unencrypted if the service cannot encrypt them. The default is `false`.
   *
   * The encryption is `dh-ietf1024-sha256-aes128-cbc-pkcs7`. Without this option, a service that lacks it causes the
   * error `NotSupported`. The first call on a bus agrees on a key. That session is closed with the bus, and replaced
   * after a reconnection or a restart of the service.
   */
  readonly allowPlain?: boolean | undefined;
}

const SECRET_SERVICE: ServiceInfo = {
  name: Service.at.destination,
  provider:
    'a Secret Service on the session bus, such as gnome-keyring, KeePassXC or KWallet, which a server seldom has',
  permission: `--talk-name=${Service.at.destination}`,
};

const KEYRING_CHECKS: Checks<KeyringOptions> = { prompt: is.boolean, allowPlain: is.boolean, ...WAIT_CHECKS };

/** How often an operation starts, if other programs keep locking the keyring or deleting its items. */
const MAX_ATTEMPTS = 5;

/** Checks the two arguments that every function has. The caller checks the values of `otherKeys`. */
export function checkBusAndOptions(bus: Bus, options: KeyringOptions, place: string, otherKeys: string[] = []): void {
  checkQuietly(bus, { expected: 'a Bus, as from sessionBus()', accepts: isBus }, `${place}: bus`);
  checkQuietly(options, is.record(), `${place}: options`);
  checkOptions(
    options,
    { ...Object.fromEntries(otherKeys.map((key) => [key, is.checkedLater])), ...KEYRING_CHECKS },
    place,
  );
}

const isBus = (value: unknown): boolean => typeof (value as Partial<Bus> | undefined)?.proxy === 'function';

/** An operation's calls. They are repeated from the start if the keyring or the service changes under them. */
type Work<T> = (keyring: Keyring) => Promise<T>;

export function read<T>(bus: Bus, options: KeyringOptions, work: Work<T>): Promise<T> {
  return limit(options, (wait) => attempt(bus, options, wait, work));
}

/** Like `read`, but starts after the earlier changes to the item with these attributes. */
export function change<T>(bus: Bus, attributes: Attributes, options: KeyringOptions, work: Work<T>): Promise<T> {
  const pairs = Object.entries(attributes).filter(([name]) => name !== SCHEMA);
  const key = JSON.stringify(pairs.sort(([a], [b]) => (a < b ? -1 : 1)));
  // A call that may not prompt must not wait for another call's dialog either.
  const queue = `${String(options.prompt ?? true)} ${key}`;
  return limit(options, (wait) =>
    inOrder(bus, queue, () => attempt(bus, options, wait, work, new ItemMutex(bus, key, wait.signal))),
  );
}

function limit<T>(options: KeyringOptions, work: (wait: Wait) => Promise<T>): Promise<T> {
  return waitFor(
    { ...SECRET_SERVICE, defaultTimeout: options.prompt === false ? DEFAULT_TIMEOUT : Infinity },
    options,
    work,
  );
}

async function attempt<T>(bus: Bus, options: KeyringOptions, wait: Wait, work: Work<T>, mutex?: ItemMutex): Promise<T> {
  const { prompt = true, allowPlain = false } = options;
  let hasLostSession = false;
  for (let count = 1; ; count++) {
    const session = await sessionOf(bus, allowPlain, wait);
    try {
      await mutex?.acquire();
      return await work(new Keyring(session, prompt, wait, mutex));
    } catch (error) {
      if (wait.signal.aborted) throw error;
      if (isSessionLost(error)) {
        session.drop();
        // One more try is enough for a restart, and spares a service that our call makes crash.
        if (hasLostSession) throw error;
        hasLostSession = true;
      } else if (count >= MAX_ATTEMPTS || !(isLocked(error) || isMissing(error))) throw error;
    } finally {
      await mutex?.release();
    }
  }
}
