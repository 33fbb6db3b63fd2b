import { AsyncResource } from 'node:async_hooks';
import type { Connection } from '../connection/connection.js';
import type { Handle } from '../connection/handle.js';
import type { RequestNameOptions } from '../connection/own-names.js';
import { RequestNameReply } from '../schema/daemon-interface.js';
import { isStartedByBus } from '../transport/bus-addresses.js';
import { Announcer } from './changes/announcer.js';
import { ChangeRecorder } from './changes/change-recorder.js';
import { Backpressure } from './dispatch/backpressure.js';
import { dispatch } from './dispatch/dispatcher.js';
import { type DispatchContext, IncomingCall } from './dispatch/incoming-call.js';
import { OpenCalls } from './dispatch/open-calls.js';
import { ObjectTree } from './objects/object-tree.js';

const services = new WeakMap<Connection, Service>();

/** The serving side of one connection: what it exports, the calls that it receives and the changes that it sends. */
export class Service {
  readonly tree = new ObjectTree();
  readonly announcer: Announcer;
  readonly recorder = new ChangeRecorder();
  readonly #callObservers = new Set<(call: IncomingCall) => void>();
  #dispatchContext: DispatchContext | undefined;
  /** How many calls to `releaseName` are waiting in the announcer's queue. */
  #queuedReleases = 0;

  private constructor(connection: Connection) {
    const asyncContext = new AsyncResource('DBusConnection');
    this.announcer = new Announcer(connection, asyncContext, this.tree.managersOf);
    connection.currentSocket.follow((socketState) => {
      this.#dispatchContext = socketState && {
        socketState,
        openCalls: new OpenCalls(),
        backpressure: new Backpressure(socketState),
        handles: connection.handles,
        announcer: this.announcer,
        recorder: this.recorder,
        asyncContext,
      };
      return undefined;
    });
    connection.delivery.answerWith((frame, socketState) => {
      const context = this.#dispatchContext;
      if (context === undefined || socketState.lifetime.hasEnded) return;
      const call = new IncomingCall(context, frame);
      if (this.#callObservers.size > 0) for (const observer of this.#callObservers) observer(call);
      dispatch(call, this.tree);
    });
  }

  /** Returns the service of a connection, and creates it on first use. From then on, incoming calls are answered. */
  static of(connection: Connection): Service {
    let service = services.get(connection);
    if (service === undefined) services.set(connection, (service = new Service(connection)));
    return service;
  }

  /** The context of the current socket, or `undefined` while the connection is reconnecting. */
  get dispatchContext(): DispatchContext | undefined {
    return this.#dispatchContext;
  }

  /** Shows `observer` each incoming call before it is dispatched. Returns the function that stops that. */
  observeCalls(observer: (call: IncomingCall) => void): () => void {
    this.#callObservers.add(observer);
    return () => this.#callObservers.delete(observer);
  }

  /** Waits for the queue, because clients that follow the name ignore what we send after we have released it. */
  releaseName(handle: Handle, name: string): Promise<number> {
    this.#queuedReleases++;
    return this.#afterQueued(() => {
      this.#queuedReleases--;
      return handle.connection.names.release(handle, name);
    });
  }

  /** Waits only if it would otherwise overtake a `releaseName`. */
  requestName(handle: Handle, name: string, options: RequestNameOptions): Promise<number> {
    const request = (): Promise<number> => this.#requestAndWarn(handle, name, options);
    return this.#queuedReleases === 0 ? request() : this.#afterQueued(request);
  }

  /** Warns a process that the bus has started for a call, if that call is going to find nothing exported. */
  async #requestAndWarn(handle: Handle, name: string, options: RequestNameOptions): Promise<number> {
    // systemd sets no `DBUS_STARTER_*` variable, so also watch for a call to `name` that arrives before the bus's reply.
    let hasWaitingCall = isStartedByBus();
    const stopObserving = this.observeCalls(({ header }) => (hasWaitingCall ||= header.destination === name));
    const reply = await handle.connection.names.request(handle, name, options).finally(stopObserving);
    if (hasWaitingCall && this.tree.isEmpty && reply === RequestNameReply.PrimaryOwner) {
      const text = `${name} was requested before anything was exported, so the call that started this process will fail`;
      process.emitWarning(`${text}; export first, or use runService`, 'DBusServiceWarning');
    }
    return reply;
  }

  #afterQueued<T>(action: () => Promise<T>): Promise<T> {
    return new Promise((resolve) => this.announcer.afterQueued(() => resolve(action())));
  }
}
