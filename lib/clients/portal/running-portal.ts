import { randomBytes } from 'node:crypto';
import { firstValueFrom } from '../../base/rx.js';
import { isServiceAbsent, isUnknownMember } from '../../base/service-errors.js';
import {
  type Bus,
  DBusError,
  type InterfaceDefinition,
  MarshalError,
  type Message,
  ProtocolError,
  type RemoteProxy,
  type Stream,
  type Variant,
} from '../../index.js';
import { isValidObjectPath } from '../../wire/index.js';
import { addCleanup, type Cleanup } from '../shared/cleanup.js';
import { afterDelay } from '../shared/observables.js';
import { type Wait, withMessage } from '../shared/wait.js';
import { at, Request, type Session } from './common-interfaces.js';
import { whenRegistered } from './registry.js';

/** The `Response` of a request, and the request's path. */
export interface RequestResponse {
  readonly path: string;
  readonly status: 'success' | 'cancelled' | 'ended';
  readonly results: Record<string, Variant>;
}

const CLOSE_ATTEMPTS = 100;
const CLOSE_PAUSE = 100;

/** Adds the name of the portal's interface to an error that says that the service or the interface is missing. */
function namePortal(name: string, error: unknown, isMissing: (error: unknown) => boolean): unknown {
  if (!(error instanceof DBusError) || !isMissing(error)) return error;
  return withMessage(error, `the portal ${name} is not available: ${error.message}`);
}

/** Returns a token, which becomes the last element of a request's or a session's path. */
export const newToken = (): string => `dbus_rx_${randomBytes(12).toString('hex')}`;

function checkHandle(path: unknown): string {
  if (typeof path === 'string' && isValidObjectPath(path)) return path;
  throw new MarshalError(`call: expected it to return the path that the portal's method gave, got ${String(path)}`);
}

/** One interface of one xdg-desktop-portal process. Its requests and sessions do not survive a restart. */
export class RunningPortal<T> {
  readonly proxy: RemoteProxy<T>;
  readonly #bus: Bus;
  readonly #name: string;

  private constructor(bus: Bus, name: string, proxy: RemoteProxy<T>) {
    this.#bus = bus;
    this.#name = name;
    this.proxy = proxy;
  }

  /** Starts the service if it is not running. */
  static async find<T>(bus: Bus, definition: InterfaceDefinition<T>, wait: Wait): Promise<RunningPortal<T>> {
    const usual = bus.proxy(definition, at);
    try {
      const { $destination: destination } = await usual.$with(wait).$pin();
      await whenRegistered(bus, destination);
      return new RunningPortal(
        bus,
        definition.name,
        bus.proxy(definition, { ...at, destination }).$with({ timeout: Infinity }),
      );
    } catch (error) {
      throw namePortal(definition.name, error, isServiceAbsent);
    }
  }

  get owner(): string | undefined {
    return this.proxy.$destination;
  }

  /** Emits a signal from any path, since a portal need not use the path that a token asks for. */
  signals({ name }: typeof Request | typeof Session, member: string): Stream<Message> {
    return this.#bus.signals({ sender: this.owner, interface: name, member });
  }

  /**
   * Runs `call`, and waits for the `Response` of the request whose path it returns. If the wait fails, the request is
   * closed. If `isResult` accepts the path, then it is no request but the result itself.
   */
  async request(
    call: (token: string) => Promise<string>,
    wait: Wait,
    isResult?: (path: string) => boolean,
  ): Promise<RequestResponse> {
    let dismissal: Cleanup | undefined;
    let result: string | undefined;
    const start = async (): Promise<string> => {
      const path = checkHandle(await call(newToken()));
      if (isResult?.(path) !== true) return path;
      result = path;
      throw new Error('there is no request to wait for');
    };
    const open = (): Promise<string> => {
      const handle = start();
      // The call itself is not aborted, because only its reply tells what there is to close.
      dismissal = addCleanup(this.#bus, async () => this.#dismiss(await handle));
      return handle;
    };
    try {
      const until = ({ path }: Message, ours: string): boolean => path === ours;
      const responses = this.signals(Request, 'Response');
      const response = readResponse(await responses.after(open, { until, ...wait }));
      dismissal?.cancel();
      return response;
    } catch (error) {
      void dismissal?.run();
      if (result !== undefined) return { path: result, status: 'success', results: {} };
      throw namePortal(this.#name, error, isUnknownMember);
    }
  }

  /** Closes a request or a session. Resolves with `false` if that fails, as it does if the object or the portal has gone. */
  close({ name }: typeof Request | typeof Session, path: string): Promise<boolean> {
    return this.#bus.call({ destination: this.owner, path, interface: name, member: 'Close' }).then(
      () => true,
      () => false,
    );
  }

  /** Closes a request that has no Response yet. That fails until the portal's backend has built the dialog. */
  async #dismiss(path: string): Promise<void> {
    for (let attempt = 1; attempt <= CLOSE_ATTEMPTS && !(await this.close(Request, path)); attempt++) {
      const { interfaces } = await this.#bus.introspect({ destination: this.owner, path });
      if (!interfaces.some(({ name }) => name === Request.name)) return;
      await firstValueFrom(afterDelay(CLOSE_PAUSE));
    }
  }
}

function readResponse({ path = '', signature, body }: Message): RequestResponse {
  if (signature !== 'ua{sv}')
    throw new ProtocolError(`the Response of ${path} has the signature "${signature}", expected "ua{sv}"`);
  const [code, results] = body as [number, RequestResponse['results']];
  return { path, status: (['success', 'cancelled'] as const)[code] ?? 'ended', results };
}
