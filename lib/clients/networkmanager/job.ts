import { is } from '../../base/checks.js';
import { filter, map, merge } from '../../base/rx.js';
import { isServiceGone } from '../../base/service-errors.js';
import { isStandardError } from '../../base/standard-errors.js';
import { type Bus, ConnectionClosedError, DBusError, type ProxyOf } from '../../index.js';
import { fromAsync } from '../shared/observables.js';
import { firstValue, type PolkitOptions, type Wait, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { NetworkManagerError } from './error.js';
import { destination, NetworkManager } from './manager-interfaces.js';

/**
 * The options of the functions that change something.
 *
 * With `interactiveAuth` there is no default timeout.
 */
export interface NetworkOptions extends WaitOptions, PolkitOptions {}

export const JOB_CHECKS = { interactiveAuth: is.boolean, ...WAIT_CHECKS };

/** It leaves room for a scan, an association and the 45 seconds that NetworkManager gives DHCP. */
export const ACTIVATION_TIMEOUT = 120_000;

/** Work with one process of NetworkManager. The next process uses the same paths for other objects. */
export interface Job {
  readonly bus: Bus;
  /** The unique name of that process. */
  readonly owner: string;
  /** The options of each call. */
  readonly calls: Wait & PolkitOptions;
}

const SERVICE = { name: destination, provider: 'NetworkManager', permission: `--system-talk-name=${destination}` };

export const managerOf = ({ bus, owner, calls }: Job): ProxyOf<typeof NetworkManager> =>
  bus.proxy(NetworkManager, { destination: owner }).$with(calls);

/** Whether NetworkManager or the bus has refused a call. Each of NetworkManager's interfaces has its own error. */
export const isDenied = (error: unknown): error is DBusError =>
  isStandardError(error, 'AccessDenied') ||
  (error instanceof DBusError && error.errorName.endsWith('.PermissionDenied'));

const lostContact = (): NetworkManagerError =>
  new NetworkManagerError('interrupted', 'NetworkManager or the bus stopped before the job was done');

function withReason(error: unknown): never {
  if (isDenied(error)) throw new NetworkManagerError('no-permission', error.message, { cause: error });
  throw isServiceGone(error) && !(error instanceof ConnectionClosedError) ? lostContact() : error;
}

/** Runs `work` under the caller's options, and rejects if NetworkManager leaves meanwhile. */
export function runJob<T>(
  bus: Bus,
  options: NetworkOptions,
  defaultTimeout: number | undefined,
  work: (job: Job) => Promise<T>,
): Promise<T> {
  const { interactiveAuth, timeout = interactiveAuth ? Infinity : defaultTimeout } = options;
  return waitFor({ ...SERVICE, isGuardedByPolkit: true }, { ...options, timeout }, async (wait) => {
    const owner = await bus.daemon.$with(wait).GetNameOwner(destination);
    const loss = bus.watchName(destination).pipe(
      filter((current) => current !== owner),
      map((): never => {
        throw lostContact();
      }),
    );
    const result = fromAsync((inner) => work({ bus, owner, calls: { ...inner, interactiveAuth } }).catch(withReason));
    return firstValue(merge(loss, result), wait);
  });
}

type Permission = 'network-control' | 'settings.modify.system' | 'settings.modify.own' | 'wifi.scan';

/**
 * Refuses a job that polkit would refuse halfway. It is also what makes `interactiveAuth` work, because NetworkManager
 * ignores that flag of a call, and always lets polkit ask for a password.
 */
export async function checkPermissions(job: Job, ...needed: Permission[]): Promise<void> {
  const answers = await managerOf(job).GetPermissions();
  for (const action of needed.map((permission) => `${destination}.${permission}`)) {
    const needsPrompt = answers[action] === 'auth' && !job.calls.interactiveAuth;
    if (answers[action] !== 'no' && !needsPrompt) continue;
    const advice = needsPrompt && !action.endsWith('.scan');
    throw new NetworkManagerError(
      'no-permission',
      `this process lacks the permission ${action}` +
        (advice ? ' (with the option interactiveAuth: true, polkit may ask for a password)' : ''),
    );
  }
}
