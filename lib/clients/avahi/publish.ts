import { ReplaySubject, Subscription } from '../../base/rx.js';
import { type Bus, ConnectionClosedError, createStream, DBusError, MarshalError, type Stream } from '../../index.js';
import { checkOptions } from '../shared/options.js';
import { AVAHI, Server } from './interfaces.js';
import { type PublicationState, Registration } from './registration.js';
import { checkType } from './service-type.js';
import { encodeTxt, type Txt } from './txt.js';

/** The service to publish. */
export interface PublishOptions {
  /** What people see, in at most 63 bytes. If it is taken, the next is used, such as `Printer #2`. */
  readonly name: string;
  /** Such as `_http._tcp`. */
  readonly type: string;
  readonly port: number;
  readonly txt?: Txt | undefined;
  /** Rejects `publish` with the signal's reason, and withdraws the service whenever it has been published. */
  readonly signal?: AbortSignal | undefined;
}

/** A service that is kept published. Disposing of it withdraws it. */
export interface Publication extends AsyncDisposable {
  /** The name that it has now, which a collision changes. */
  readonly name: string;
  /** The state now, then each change. It completes when the service is withdrawn, and errors if it cannot be kept. */
  readonly state: Stream<PublicationState>;
  /** Replaces the TXT record, without the service going away. It does nothing once the service is withdrawn. */
  setTxt(txt: Txt): Promise<void>;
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
 * Publishes a service on the local network, and resolves when it has a name that nobody else has.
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
