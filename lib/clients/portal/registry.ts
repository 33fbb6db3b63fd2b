import { checkOptions, checkValue, is } from '../../base/checks.js';
import { reporter } from '../../base/report.js';
import { isServiceGone, isUnknownMember } from '../../base/service-errors.js';
import { DEFAULT_TIMEOUT } from '../../base/timeout.js';
import { type Bus, ConnectionClosedError, DBusError, MarshalError } from '../../index.js';
import { isValidBusName } from '../../wire/index.js';
import { fromAsync } from '../shared/observables.js';
import { WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { Registry } from './common-interfaces.js';
import { PORTAL } from './service.js';

/** The options of {@link registerApp}. */
export interface RegisterAppOptions extends WaitOptions {
  /** Receives the error if a restarted portal refuses the ID. By default that is a process warning. */
  readonly onError?: ((error: unknown) => void) | undefined;
}

interface Registration {
  readonly id: string;
  /** Our unique name and the portal's, at the latest attempt. The ID must be registered once for each such pair. */
  peers?: string;
  attempt?: Promise<boolean>;
}

const registrations = new WeakMap<object, Registration>();

const APP_ID = {
  expected: "an application ID, like 'org.example.App'",
  accepts: (id: unknown) => typeof id === 'string' && isValidBusName(id) && !id.startsWith(':'),
};

/** A portal knows the ID of a sandboxed program, and refuses to be told. */
const isSandboxed = (error: unknown): boolean =>
  error instanceof DBusError && /Can't manually register/.test(error.message);

function register(bus: Bus, owner: string | undefined, registration: Registration): Promise<boolean> {
  const peers = `${bus.uniqueName} ${owner ?? ''}`;
  if (registration.peers === peers && registration.attempt) return registration.attempt;
  registration.peers = peers;
  const registry = bus.proxy(Registry, { destination: owner }).$with({ timeout: Infinity });
  return (registration.attempt = registry.Register(registration.id, {}).then(
    () => true,
    (error: unknown) => {
      if (isUnknownMember(error) || isSandboxed(error)) return false;
      throw error;
    },
  ));
}

/** Resolves once a portal has been told our ID, if we have one. That must come before any other call to the portal. */
export async function whenRegistered(bus: Bus, owner: string | undefined): Promise<void> {
  const registration = registrations.get(bus.identity);
  // `registerApp` reports a refusal, and most portals work without an ID.
  if (registration !== undefined) await register(bus, owner, registration).catch(() => undefined);
}

/**
 * Tells the portal which application this is. Outside a sandbox, newer portals need that to remember the user's
 * permissions. `id` is the name of the program's desktop file, without `.desktop`. Call it before any other use of the
 * portal on this connection. The ID is registered again after the portal restarts.
 *
 * Resolves with `false` if the portal needs no ID, because it is older than 1.20 or the program is sandboxed.
 *
 * It rejects if the connection has used the portal before. After a restart, this client's functions wait until the ID
 * is registered again.
 *
 * @example
 * await registerApp(bus, 'org.example.Notes');
 */
export async function registerApp(bus: Bus, id: string, options: RegisterAppOptions = {}): Promise<boolean> {
  checkValue(id, APP_ID, 'id');
  checkOptions(options, { onError: is.function, ...WAIT_CHECKS }, 'registerApp');
  const earlier = registrations.get(bus.identity);
  if (earlier !== undefined && earlier.id !== id)
    throw new MarshalError(`id: this connection is already ${earlier.id}`);
  const registration = earlier ?? { id };
  registrations.set(bus.identity, registration);
  const isRegistered = await waitFor({ ...PORTAL, defaultTimeout: DEFAULT_TIMEOUT }, options, async (wait) => {
    const { $destination: owner } = await bus.proxy(Registry).$with(wait).$pin();
    return register(bus, owner, registration);
  }).catch((error: unknown) => {
    if (earlier === undefined) registrations.delete(bus.identity);
    throw error;
  });
  if (earlier !== undefined) return isRegistered;

  const report = reporter(`the portal refused the ID ${id}`, options.onError);
  const renew = (owner: string): Promise<unknown> =>
    register(bus, owner, registration).catch((error: unknown) => isServiceGone(error) || report(error));
  bus
    .followService(PORTAL.name, (owner) => fromAsync(() => renew(owner)))
    .subscribe({
      error: (error) => error instanceof ConnectionClosedError || report(error),
    });
  return isRegistered;
}
