import { onAbort } from '../../base/abort.js';
import { checkKeys } from '../../base/options.js';
import { show } from '../../base/show.js';
import { DEFAULT_TIMEOUT } from '../../base/timeout.js';
import { type Bus, type CallContext, DBusError, MarshalError, MessageFlags, type ReadContext } from '../../index.js';
import { Authority } from './interfaces.js';

/** The options of {@link authorize}. */
export interface AuthorizeOptions {
  /** Facts about the request. polkit's rules can read them, and an action's message can show them as `$(key)`. */
  readonly details?: Readonly<Record<string, string>> | undefined;
}

const standardError = (name: string, message: string): DBusError =>
  new DBusError(`org.freedesktop.DBus.Error.${name}`, message);

let checkCount = 0;

/**
 * Resolves if polkit allows the caller of a handler to perform an action. Otherwise it throws, so the handler stops and
 * the caller gets an error. polkit may ask for a password only if the caller has allowed interactive authorisation.
 *
 * A refusal is a `DBusError`. If polkit cannot be asked, this throws another error, which reaches the export's
 * `onError` while the caller gets `Failed`.
 *
 * @example
 * async Start(folder, context) {
 *   await authorize(bus, context, 'org.example.backup.start', { details: { folder } });
 * }
 */
export async function authorize(
  bus: Bus,
  context: ReadContext,
  action: string,
  options: AuthorizeOptions = {},
): Promise<void> {
  checkKeys(options, ['details'], 'authorize');
  if (typeof action !== 'string' || action === '')
    throw new MarshalError(`action: expected the id of a polkit action, got ${show(action)}`);
  if (!isCall(context)) throw new MarshalError(`context: expected a handler's last argument, got ${show(context)}`);
  const { sender, signal } = context;
  if (sender === undefined)
    throw new MarshalError(
      `polkit knows a caller by its bus name, so it cannot check ${action} on a direct connection`,
    );

  const mayPrompt = (context.message.flags & MessageFlags.AllowInteractiveAuthorization) !== 0;
  let verdict: Verdict;
  try {
    await checkSameBus(bus, context, sender);
    verdict = await askPolkit(bus, { sender, action, details: options.details ?? {}, mayPrompt, signal });
  } catch (error) {
    // A caller that leaves is no fault of the service, so its author need not hear of that.
    if (signal.aborted || (await hasLeft(context))) throw standardError('AccessDenied', 'the call was abandoned');
    throw explain(error, action);
  }
  if (verdict.isAuthorized) return;
  throw verdict.isChallenge && !mayPrompt
    ? standardError('InteractiveAuthorizationRequired', `${action} needs authentication, and the call did not allow it`)
    : standardError('AccessDenied', `not authorised for ${action}`);
}

/** A getter that runs for an announcement has no call. */
function isCall(context: ReadContext | undefined): context is CallContext {
  return context?.message !== undefined && typeof context.credentials === 'function';
}

/** Every bus has its own `:1.42`. If `bus` were not the call's bus, polkit would check some other program. */
async function checkSameBus(bus: Bus, context: CallContext, sender: string): Promise<void> {
  const { pid, uid } = await context.credentials();
  const onBus = await bus.daemon.GetConnectionCredentials(sender).catch((error: unknown) => {
    if (!isNameUnowned(error)) throw error;
  });
  if (onBus?.UnixUserID === undefined || onBus.UnixUserID !== uid || onBus.ProcessID !== pid)
    throw new MarshalError('the call did not come over the bus that authorize was given; polkit needs the system bus');
}

interface Check {
  readonly sender: string;
  readonly action: string;
  readonly details: Readonly<Record<string, string>>;
  readonly mayPrompt: boolean;
  readonly signal: AbortSignal;
}

interface Verdict {
  readonly isAuthorized: boolean;
  /** Whether the caller could become authorised by authenticating. */
  readonly isChallenge: boolean;
}

async function askPolkit(bus: Bus, { sender, action, details, mayPrompt, signal }: Check): Promise<Verdict> {
  // A pid could be reused by another process before polkit looks it up. A unique name is never reused.
  const subject = { kind: 'system-bus-name', details: { name: sender } };
  const id = `${sender}/${++checkCount}`;
  const authority = bus.proxy(Authority);
  // This fails only if our connection has ended, and polkit then cancels the check by itself.
  const cancel = (): void =>
    void authority
      .$with({ noReply: true })
      .CancelCheckAuthorization(id)
      .catch(() => undefined);
  const stopListening = onAbort(signal, cancel);
  try {
    return await authority
      .$with({ signal, timeout: mayPrompt ? Infinity : DEFAULT_TIMEOUT })
      .CheckAuthorization(subject, action, details, mayPrompt ? ['allowUserInteraction'] : [], id);
  } finally {
    stopListening();
  }
}

function isNameUnowned(error: unknown): boolean {
  return error instanceof DBusError && error.errorName.endsWith('.NameHasNoOwner');
}

function hasLeft(context: CallContext): Promise<boolean> {
  return context.credentials().then(() => false, isNameUnowned);
}

/** Wraps polkit's errors, because a `DBusError` would go to the caller and not to the service's author. */
function explain(cause: unknown, action: string): unknown {
  if (!(cause instanceof DBusError)) return cause;
  return new Error(`polkit could not check ${action}: ${cause.message}${adviceFor(cause)}`, { cause });
}

function adviceFor({ errorName, message }: DBusError): string {
  if (/\.(ServiceUnknown|NameHasNoOwner|Spawn\.\w+)$/.test(errorName))
    return '; install and start polkitd, which provides org.freedesktop.PolicyKit1 on the system bus';
  if (message.includes('is not registered'))
    return '; install the policy file that "dbus-rx service-files --action" writes';
  if (errorName.endsWith('.NotAuthorized'))
    return '; a service that is not root must own the action, as "dbus-rx service-files --run-as" arranges';
  return '';
}
