import type { AsyncResource } from 'node:async_hooks';
import { afterMicrotasks } from '../../base/timers.js';
import type { Connection } from '../../connection/connection.js';
import type { Handle } from '../../connection/handle.js';
import type { PropertyDefinition } from '../../schema/definition.js';
import type { MessageInit } from '../../wire/message.js';
import type { ExportedInterface } from '../objects/exported-interface.js';
import {
  Announcement,
  type AnnouncementHost,
  InterfacesAdded,
  InterfacesRemoved,
  PropertiesChanged,
} from './announcement.js';
import { ByObject } from './by-object.js';
import { OrderedQueue } from './ordered-queue.js';

/**
 * Sends a connection's property changes, additions, removals and signals in the order in which the program made them.
 * Each takes a place in one queue. Announcements collect until the end of the tick, so that consecutive changes of one
 * interface become one signal. An addition, a removal or a signal ends the collecting of the changes before it.
 */
export class Announcer {
  readonly #connection: Connection;
  readonly #asyncContext: AsyncResource;
  readonly #host: AnnouncementHost;
  readonly #queue = new OrderedQueue();
  /** The announcements since the last `flush`, oldest first. */
  #collecting: Announcement[] = [];
  /** The `PropertiesChanged` that each object's next change joins. */
  readonly #changes = new ByObject<PropertiesChanged>();
  /** The `InterfacesAdded` of each object that was added since the last `flush`. */
  readonly #additions = new ByObject<InterfacesAdded>();
  #queuedCount = 0;
  #isFlushScheduled = false;

  /** Getters run in `asyncContext`, and not in the context of whichever code causes a flush. */
  constructor(connection: Connection, asyncContext: AsyncResource, managersOf: (path: string) => string[]) {
    this.#connection = connection;
    this.#asyncContext = asyncContext;
    this.#host = {
      managersOf,
      send: (signal) => this.#send(signal),
      onReady: () => {
        this.#queue.advance();
        this.#scheduleFlush();
      },
    };
  }

  /** Grows whenever something is queued. A call compares it to learn whether anything was queued while it ran. */
  get queuedCount(): number {
    return this.#queuedCount;
  }

  get isEmpty(): boolean {
    return this.#queue.size === 0;
  }

  changed(exported: ExportedInterface, path: string, name: string): void {
    const property = exported.definition.properties[name];
    const isEvent = property?.coalesce === false;
    if (isEvent) this.flush();
    this.#addChange(exported, path, name, property?.emits === true);
    if (isEvent) this.flush();
  }

  /** Announces a change again. With `coalesce: false` a second value would count as a second event, so none is sent. */
  repeatChange(exported: ExportedInterface, path: string, name: string): void {
    const property = exported.definition.properties[name];
    this.#addChange(exported, path, name, property?.emits === true && property.coalesce !== false);
  }

  added(exported: ExportedInterface, path: string): void {
    if (!exported.isOpen || !this.#isManaged(path)) return;
    const addition = this.#joinOrEnqueueManagerSignal(InterfacesAdded, path);
    addition.interfaces.add(exported);
    this.#additions.set(exported, path, addition);
  }

  /** Announcements about the object that are still collecting are dropped, because its values may be gone already. */
  removed(exported: ExportedInterface, path: string): void {
    this.#changes.get(exported, path)?.sendsValueByName.clear();
    const wasBeingAdded = this.#additions.get(exported, path)?.interfaces.delete(exported) ?? false;
    // Clients may know a pattern's object from before this `added`, so they always need its removal.
    if ((wasBeingAdded && exported.pattern.isExact) || !this.#isManaged(path)) return;
    this.#joinOrEnqueueManagerSignal(InterfacesRemoved, path).interfaceNames.add(exported.interfaceName);
  }

  /** Reads the last changes of an export that is about to close. */
  flushChangesOf(exported: ExportedInterface): void {
    if (this.#changes.hasInterface(exported)) this.flush();
  }

  /** Like `handle.send`, but behind all that is queued. The message is checked and encoded at once. */
  sendInOrder(handle: Handle, message: MessageInit): Promise<void> {
    this.flush();
    if (this.isEmpty) return handle.send(message);
    const { sent, send } = handle.prepare(message);
    this.#queuedCount++;
    this.#queue.add({ isReady: true, send });
    return sent;
  }

  /** Runs `action` as soon as all that is queued now has been sent, which takes a second at most. */
  afterQueued(action: () => void): void {
    this.flush();
    if (this.isEmpty) action();
    else this.#queue.add({ isReady: true, send: action });
  }

  /** Whether the queue has a value of one of these properties that was read earlier, and so may be out of date. */
  hasQueuedValueOf(exported: ExportedInterface, path: string, names: readonly string[]): boolean {
    for (const entry of this.#queue)
      if (entry instanceof Announcement && entry.hasRead(exported, path, names)) return true;
    return false;
  }

  /** Reads the values of the announcements that are collecting, and sends all that does not wait for a getter. */
  flush(): void {
    if (this.#collecting.length === 0) return;
    const announcements = this.#collecting;
    this.#collecting = [];
    this.#changes.takeAll();
    this.#additions.takeAll();
    this.#read(announcements);
    this.#queue.advance();
  }

  /** Sends everything at once. The values of getters that are still running are sent as invalidated. */
  flushWithoutWaiting(): void {
    this.flush();
    for (const entry of this.#queue) if (entry instanceof Announcement) entry.stopWaiting();
    this.#queue.advance();
  }

  #isManaged(path: string): boolean {
    return !this.#connection.lifetime.hasEnded && this.#host.managersOf(path).length > 0;
  }

  #addChange(exported: ExportedInterface, path: string, name: string, withValue: boolean): void {
    const property = exported.definition.properties[name];
    if (property === undefined || !isAnnounced(property) || !exported.isOpen) return;
    this.#queuedCount++;
    // An `InterfacesAdded` with nothing behind it will carry the new value.
    const addition = this.#additions.get(exported, path);
    if (addition?.interfaces.has(exported) && addition === this.#queue.last) return;
    this.#changeOf(exported, path).sendsValueByName.set(name, withValue);
  }

  #changeOf(exported: ExportedInterface, path: string): PropertiesChanged {
    let change = this.#changes.get(exported, path);
    if (change === undefined) {
      change = this.#enqueue(new PropertiesChanged(this.#host, path, exported));
      this.#changes.set(exported, path, change);
    }
    return change;
  }

  /**
   * Reads the changes that are collecting, since they came first. Then returns the last announcement if it is of this
   * kind, is for this path and is still collecting, or else a new one.
   */
  #joinOrEnqueueManagerSignal<T extends Announcement>(
    Kind: new (host: AnnouncementHost, path: string) => T,
    path: string,
  ): T {
    this.#queuedCount++;
    this.#read(this.#changes.takeAll());
    const { last } = this.#queue;
    if (last instanceof Kind && last.path === path && last.isCollecting) return last;
    return this.#enqueue(new Kind(this.#host, path));
  }

  #enqueue<T extends Announcement>(announcement: T): T {
    this.#queue.add(announcement);
    this.#collecting.push(announcement);
    this.#scheduleFlush();
    return announcement;
  }

  #read(announcements: readonly Announcement[]): void {
    for (const announcement of announcements) this.#asyncContext.runInAsyncScope(() => announcement.read());
  }

  #scheduleFlush(): void {
    if (this.#isFlushScheduled || this.#collecting.length === 0) return;
    this.#isFlushScheduled = true;
    afterMicrotasks(() => {
      this.#isFlushScheduled = false;
      // A single change that waits behind a getter goes on collecting, so a slow getter is not called for every tick.
      const { last, size } = this.#queue;
      const isWaitingChange = last instanceof PropertiesChanged && last === this.#collecting[0] && size > 1;
      if (!isWaitingChange) this.flush();
    });
  }

  #send(signal: MessageInit): void {
    try {
      this.#connection.currentSocket.value?.sendInternal(signal);
    } catch (error) {
      // Each value was checked, so only all of them together can be too large.
      process.emitWarning(error as Error);
    }
  }
}

/** Whether the changes of a property are announced with `PropertiesChanged`. */
export function isAnnounced({ access, emits }: PropertyDefinition): boolean {
  return access !== 'write' && (emits === true || emits === 'invalidates');
}
