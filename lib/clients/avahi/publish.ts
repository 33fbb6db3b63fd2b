import { ReplaySubject, Subscription } from '../../base/rx.js';
import { type Bus, ConnectionClosedError, createStream, DBusError, MarshalError, type Stream } from '../../index.js';
import { checkOptions } from '../shared/options.js';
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

const LONGEST_NAME = 63;

function registrationOf({ name, type, port, txt = {} }: PublishOptions): Registration {
  if (typeof name !== 'string' || name === '' || Buffer.byteLength(name) > LONGEST_NAME)
    throw new MarshalError(`name: expected a string of 1 to ${LONGEST_NAME} bytes`);
  checkType(type, { subtypes: false });
  if (!Number.isInteger(port) || port < 0 || port > 0xffff)
    throw new MarshalError(`port: expected a whole number from 0 to 65535, got the ${typeof port} ${String(port)}`);
  return new Registration(name, type, port, encodeTxt(txt));
}

/**
 * Publishes a service on the local network. Resolves once the service has a name that no other service uses. Rejects if
 * Avahi is not running and cannot be started.
 *
 * @example
 * await using site = await publish(bus, { name: 'Wiki', type: '_http._tcp', port: 8080, txt: { path: '/' } });
 */
export async function publish(bus: Bus, options: PublishOptions): Promise<Publication> {
  checkOptions(options, ['name', 'type', 'port', 'txt', 'signal'], 'publish');
  const registration = registrationOf(options);
  const { signal } = options;
  // This starts the daemon if the bus can, and rejects otherwise.
  await bus.proxy(Server).$with({ signal }).GetState();
  signal?.throwIfAborted();

  return new Promise((resolve, reject) => {
    const states = new ReplaySubject<PublicationState>(1);
    const keeping = new Subscription(() => signal?.removeEventListener('abort', abort));
    let { name } = options;
    let established = false;
    const end = (reason?: unknown): void => {
      reject(reason);
      keeping.unsubscribe();
      states.complete();
    };
    const abort = (): void => end(signal?.reason);
    const close = (): Promise<void> => {
      end();
      return registration.withdrawn();
    };
    const publication: Publication = {
      get name() {
        return name;
      },
      state: createStream(() => states),
      setTxt: async (txt) => registration.setTxt(encodeTxt(txt)),
      close,
      [Symbol.asyncDispose]: close,
    };
    const next = (state: PublicationState): void => {
      ({ name } = state);
      states.next(state);
      established ||= state.status === 'established';
      if (established) resolve(publication);
      else if (state.status === 'offline')
        end(new DBusError('org.freedesktop.DBus.Error.ServiceUnknown', `${AVAHI} left before "${name}" was published`));
    };
    const error = (cause: unknown): void => {
      states.error(cause);
      end(cause);
    };
    const complete = (): void => end(new ConnectionClosedError(`the bus was closed before "${name}" was published`));
    signal?.addEventListener('abort', abort);
    keeping.add(registration.keep(bus).subscribe({ next, error, complete }));
  });
}
