import { randomBytes } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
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
import type { Abortable } from '../shared/options.js';
import { type Release, releaseOf } from '../shared/release.js';
import { at, Request, type Session } from './common-interfaces.js';

/** What a request ended with, and where it was. */
export interface Answer {
  readonly path: string;
  readonly status: 'success' | 'cancelled' | 'ended';
  readonly results: Record<string, Variant>;
}

interface AskOptions extends Abortable {
  /** There is none unless given. */
  readonly timeout?: number;
  /** Whether the path that the call returned is no request, but the result itself. */
  readonly isResult?: (path: string) => boolean;
}

const NO_SERVICE = /\.(ServiceUnknown|NameHasNoOwner|Spawn\.\w+)$/;
const NO_MEMBER = /\.Unknown(Method|Interface|Object)$/;
const CLOSE_ATTEMPTS = 100;
const CLOSE_PAUSE = 100;

const isNamed = (error: unknown, names: RegExp): error is DBusError =>
  error instanceof DBusError && names.test(error.errorName);

/** Whether a service lacks what was called. GLib says `UnknownMethod` for an interface or object too. */
export const isUnknownMember = (error: unknown): boolean => isNamed(error, NO_MEMBER);

function namingPortal(name: string, error: unknown, names: RegExp): unknown {
  if (!isNamed(error, names)) return error;
  const options = { cause: error, sender: error.sender };
  return new DBusError(error.errorName, `the portal ${name} is not available: ${error.message}`, options);
}

/** The last element of a request's or session's path. */
export const newToken = (): string => `dbus_rx_${randomBytes(12).toString('hex')}`;

function checkHandle(path: unknown): string {
  if (typeof path === 'string' && isValidObjectPath(path)) return path;
  throw new MarshalError(`call: expected it to return the path that the portal's method gave, got ${String(path)}`);
}

/** One interface of one run of the portal service. Requests and sessions mean nothing to the next run. */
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
  static async find<T>(bus: Bus, definition: InterfaceDefinition<T>, signal?: AbortSignal): Promise<RunningPortal<T>> {
    const usual = bus.proxy(definition, at);
    try {
      const { $destination: destination } = await usual.$with({ signal }).$pin();
      return new RunningPortal(bus, definition.name, bus.proxy(definition, { ...at, destination }));
    } catch (error) {
      throw namingPortal(definition.name, error, NO_SERVICE);
    }
  }

  get owner(): string | undefined {
    return this.proxy.$destination;
  }

  /** A signal from any path, since a portal need not use the one that a token asks for. */
  signals({ name }: typeof Request | typeof Session, member: string): Stream<Message> {
    return this.#bus.signals({ sender: this.owner, interface: name, member });
  }

  /** Runs `call`, and waits for the Response of the request that it returns. If the wait fails, that is closed. */
  async ask(call: (token: string) => Promise<string>, options: AskOptions): Promise<Answer> {
    const { signal, timeout = Infinity, isResult = () => false } = options;
    let dismissal: Release | undefined;
    let result: string | undefined;
    const start = async (): Promise<string> => {
      const path = checkHandle(await call(newToken()));
      if (!isResult(path)) return path;
      result = path;
      throw new Error('there is no request to wait for');
    };
    const open = (): Promise<string> => {
      const handle = start();
      // The call itself is not aborted, because only its reply tells what there is to close.
      dismissal = releaseOf(this.#bus, async () => this.#dismiss(await handle));
      return handle;
    };
    try {
      const until = ({ path }: Message, ours: string): boolean => path === ours;
      const responses = this.signals(Request, 'Response');
      const answer = readResponse(await responses.after(open, { until, timeout, signal }));
      dismissal?.cancel();
      return answer;
    } catch (error) {
      void dismissal?.run();
      if (result !== undefined) return { path: result, status: 'success', results: {} };
      throw namingPortal(this.#name, error, NO_MEMBER);
    }
  }

  /** Closes a request or session, and tells whether the portal did. It may have gone, alone or with its portal. */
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
      await delay(CLOSE_PAUSE);
    }
  }
}

function readResponse({ path = '', signature, body }: Message): Answer {
  if (signature !== 'ua{sv}')
    throw new ProtocolError(`the Response of ${path} has the signature "${signature}", expected "ua{sv}"`);
  const [code, results] = body as [number, Answer['results']];
  return { path, status: (['success', 'cancelled'] as const)[code] ?? 'ended', results };
}
