import { checkAbortSignal, onAbort } from '../../base/abort.js';
import { checkOptions, is } from '../../base/checks.js';
import { Semaphore } from '../../base/semaphore.js';
import { isServiceAbsent } from '../../base/service-errors.js';
import { show } from '../../base/show.js';
import { DEFAULT_TIMEOUT } from '../../base/timeout.js';
import { standardError } from '../../base/standard-errors.js';
import { type Bus, type CallContext, DBusError, MarshalError, MessageFlags, type ReadContext } from '../../index.js';
import { type ServiceInfo, type Wait, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { Authority } from './interfaces.js';

/** The options of {@link authorize}. There is no default timeout if polkit may prompt, and otherwise it is 25 seconds. */
export interface AuthorizeOptions extends WaitOptions {
  /** Facts about the request. polkit's rules can read them, and an action's message can show them as `$(key)`. */
  readonly details?: Readonly<Record<string, string>> | undefined;
}

const POLKIT: ServiceInfo = {
  name: Authority.at.destination,
  provider: 'polkitd, on the system bus',
  permission: `--system-talk-name=${Authority.at.destination}`,
};

/** Each open prompt takes one of the 128 pending calls that a system bus allows us, so no user may take them all. */
const PROMPTS_PER_USER = 8;

const promptsByUser = new Map<number, Semaphore>();

let checkCount = 0;

/**
 * Resolves if polkit allows the caller of a handler to perform an action. Otherwise it throws, so the handler stops and
 * the caller gets an error. polkit may ask for a password only if the caller has allowed interactive authorisation.
 *
 * A refusal is a `DBusError`. If polkit cannot be asked, it throws an error that is not a `DBusError`. That reaches the export's
 * `onError` while the caller gets `Failed`.
 *
 * It works in methods, setters and raw calls. A call that did not come over `bus`, such as one on a direct connection,
 * is always refused. So is a getter that the library calls for `PropertiesChanged`, since there is no caller.
 *
 * If the caller leaves, its prompt is cancelled. Each open prompt takes one of the 128 pending calls that a system bus
 * allows. So each user can have eight prompts open, and that user's further checks wait.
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
  checkOptions(options, { details: is.checkedLater, ...WAIT_CHECKS }, 'authorize');
  checkAbortSignal(options.signal);
  if (typeof action !== 'string' || action === '')
    throw new MarshalError(`action: expected the id of a polkit action, got ${show(action)}`);
  if (!isCall(context)) throw new MarshalError(`context: expected a handler's last argument, got ${show(context)}`);
  const { sender, signal } = context;
  if (sender === undefined)
    throw new MarshalError(
      `polkit knows a caller by its bus name, so it cannot check ${action} on a direct connection`,
    );

  const mayPrompt = (context.message.flags & MessageFlags.AllowInteractiveAuthorization) !== 0;
  const { details = {}, timeout = mayPrompt ? Infinity : DEFAULT_TIMEOUT } = options;
  const limits = { timeout, signal: options.signal ? AbortSignal.any([signal, options.signal]) : signal };
  let verdict: Verdict;
  try {
    verdict = await waitFor(POLKIT, limits, async (wait) => {
      const uid = await checkSameBus(bus, context, sender);
      const done = mayPrompt ? await waitForPromptSlot(uid) : undefined;
      return askPolkit(bus, { sender, action, details, mayPrompt }, wait).finally(done);
    });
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

/** A getter that the library calls to emit `PropertiesChanged` has no caller. */
function isCall(context: ReadContext | undefined): context is CallContext {
  return context?.message !== undefined && typeof context.credentials === 'function';
}

/** Resolves with the caller's uid. Every bus has its own `:1.42`, so on another bus polkit would check another program. */
async function checkSameBus(bus: Bus, context: CallContext, sender: string): Promise<number> {
  const { pid, uid } = await context.credentials();
  const onBus = await bus.daemon.GetConnectionCredentials(sender).catch((error: unknown) => {
    if (!isServiceAbsent(error)) throw error;
  });
  if (onBus?.UnixUserID === undefined || onBus.UnixUserID !== uid || onBus.ProcessID !== pid)
    throw new MarshalError('the call did not come over the bus that authorize was given; polkit needs the system bus');
  return onBus.UnixUserID;
}

/** Resolves with the function that frees the slot. */
function waitForPromptSlot(uid: number): Promise<() => void> {
  const slots = promptsByUser.get(uid) ?? new Semaphore(PROMPTS_PER_USER);
  promptsByUser.set(uid, slots);
  return new Promise((resolve) => slots.run(resolve));
}

interface Question {
  readonly sender: string;
  readonly action: string;
  readonly details: Readonly<Record<string, string>>;
  readonly mayPrompt: boolean;
}

interface Verdict {
  readonly isAuthorized: boolean;
  /** Whether the caller could become authorised by authenticating. */
  readonly isChallenge: boolean;
}

async function askPolkit(bus: Bus, { sender, action, details, mayPrompt }: Question, wait: Wait): Promise<Verdict> {
  // A pid could be reused by another process before polkit looks it up. A unique name is never reused.
  const subject = { kind: 'system-bus-name', details: { name: sender } };
  const id = `${sender}/${++checkCount}`;
  const authority = bus.proxy(Authority);
  // `CancelCheckAuthorization` fails only if our connection has ended, and polkit then cancels the check by itself.
  const cancel = (): void =>
    void authority
      .$with({ noReply: true })
      .CancelCheckAuthorization(id)
      .catch(() => undefined);
  const stopListening = onAbort(wait.signal, cancel);
  try {
    return await authority
      .$with(wait)
      .CheckAuthorization(subject, action, details, mayPrompt ? ['allowUserInteraction'] : [], id);
  } finally {
    stopListening();
  }
}

function hasLeft(context: CallContext): Promise<boolean> {
  return context.credentials().then(() => false, isServiceAbsent);
}

/** Wraps polkit's errors, because a `DBusError` would go to the caller and not to the service's author. */
function explain(cause: unknown, action: string): unknown {
  if (!(cause instanceof DBusError)) return cause;
  return new Error(`polkit could not check ${action}: ${cause.message}${adviceFor(cause)}`, { cause });
}

function adviceFor({ errorName, message }: DBusError): string {
  if (message.includes('is not registered'))
    return '; install the policy file that "dbus-rx service-files --action" writes';
  if (errorName.endsWith('.NotAuthorized'))
    return '; a service that is not root must own the action, as "dbus-rx service-files --run-as" arranges';
  return '';
}
