import { onAbort } from '../../base/abort.js';
import { checkOptions, is, required } from '../../base/checks.js';
import { reporter } from '../../base/report.js';
import { filter, ReplaySubject, tap } from '../../base/rx.js';
import { standardError } from '../../base/standard-errors.js';
import { type Bus, createStream, MarshalError, type Stream } from '../../index.js';
import { closable } from '../shared/cleanup.js';
import { type ServiceInfo, startInBackground, WAIT_CHECKS, waitFor } from '../shared/wait.js';
import { AVAHI, Server } from './interfaces.js';
import { type PublicationState, Registration } from './registration.js';
import { checkType } from './service-type.js';
import { encodeTxt, type Txt } from './txt.js';

/** The service to publish. */
export interface PublishOptions {
  /**
   * The name that people see, of at most 63 bytes. If the name is taken, an alternative such as `Printer #2` is used.
   */
  readonly name: string;
  /** The service type, such as `_http._tcp`. */
  readonly type: string;
  /** The port that the service listens on. */
  readonly port: number;
  /** The TXT record, such as `{ path: '/' }`. It is empty by default. */
  readonly txt?: Txt | undefined;
  /** Aborting withdraws the service. If `publish` is still pending, it rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
  /** Milliseconds to wait until the service is published. By default there is no limit. */
  readonly timeout?: number | undefined;
  /** Receives the error if Avahi later fails to keep the service published. By default that is a process warning. */
  readonly onError?: ((error: unknown) => void) | undefined;
}

/** A published service. It is published again after Avahi restarts, until it is closed or disposed of. */
export interface Publication extends AsyncDisposable {
  /** The service's current name, which changes if it collides with the name of another service. */
  readonly name: string;
  /**
   * Emits the current state, and then each change. It completes when the service is withdrawn, and errors if Avahi
   * fails to keep the service published.
   */
  readonly state: Stream<PublicationState>;
  /** Replaces the TXT record while the service stays published. It does nothing once the service is withdrawn. */
  setTxt(txt: Txt): Promise<void>;
  /** Withdraws the service. */
  close(): Promise<void>;
}

const DAEMON: ServiceInfo = {
  name: AVAHI,
  provider: 'avahi-daemon, on the system bus',
  permission: `--system-talk-name=${AVAHI}`,
  defaultTimeout: Infinity,
};

const CHECKS = {
  name: required({
    expected: 'a string of 1 to 63 bytes',
    accepts: (name) => typeof name === 'string' && name !== '' && Buffer.byteLength(name) <= 63,
  }),
  type: is.checkedLater,
  port: is.checkedLater,
  txt: is.checkedLater,
  onError: is.function,
  ...WAIT_CHECKS,
};

/**
 * Publishes a service on the local network. Resolves once the service has a name that no other service uses. Rejects if
 * Avahi is not running and cannot be started.
 *
 * It also rejects if Avahi leaves before the service is established. A TXT entry has at most 255 bytes, and a whole
 * record 8,900.
 *
 * @example
 * const site = await publish(bus, { name: 'Wiki', type: '_http._tcp', port: 8080, txt: { path: '/' } });
 */
export async function publish(bus: Bus, options: PublishOptions): Promise<Publication> {
  checkOptions(options, CHECKS, 'publish');
  const { type, port, txt = {}, signal } = options;
  checkType(type, { subtypes: false });
  if (!Number.isInteger(port) || port < 0 || port > 0xffff)
    throw new MarshalError(`port: expected a whole number from 0 to 65535, got the ${typeof port} ${String(port)}`);
  let { name } = options;
  const registration = new Registration(name, type, port, encodeTxt(txt));
  const states = new ReplaySubject<PublicationState>(1);
  let wasEstablished = false;
  const onState = (state: PublicationState): void => {
    if (state.status === 'offline' && !wasEstablished)
      throw standardError('ServiceUnknown', `${AVAHI} left before "${name}" was published`);
    wasEstablished ||= state.status === 'established';
    ({ name } = state);
  };
  const publishing = registration.keep(bus).pipe(
    tap(onState),
    tap({ next: (state) => states.next(state), error: (error) => states.error(error) }),
    filter(() => wasEstablished),
  );
  const report = reporter(`the published service "${name}"`, options.onError);

  const running = await waitFor(DAEMON, options, async (wait) => {
    // This starts the daemon if the bus can, and rejects otherwise.
    await bus.proxy(Server).$with(wait).GetState();
    return startInBackground(publishing, wait, report);
  });
  running.add(() => states.complete());
  if (signal?.aborted === true) running.unsubscribe();
  else running.add(signal && onAbort(signal, () => running.unsubscribe()));
  return {
    get name() {
      return name;
    },
    state: createStream(() => states),
    setTxt: async (txt) => registration.setTxt(encodeTxt(txt)),
    ...closable(() => {
      running.unsubscribe();
      return registration.withdrawn();
    }),
  };
}
