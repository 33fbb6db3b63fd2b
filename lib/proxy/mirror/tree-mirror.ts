import { Semaphore } from '../../base/semaphore.js';
import type { InterfaceDefinition } from '../../schema/definition.js';
import type { Variants } from '../../schema/property-values.js';
import { ObjectManager } from '../../schema/standard-interfaces.js';
import type { Message } from '../../wire/message.js';
import type { ManagedObject } from '../object-events.js';
import { standardCall } from '../remote.js';
import { applyPropertiesChanged, parseObjectChange, PROPERTIES_CHANGED } from './change-signals.js';
import { InterfaceMirror } from './interface-mirror.js';
import type { Mirror, OwnerFollower } from './owner-follower.js';
import { OLDEST } from './property-store.js';
import { type ReadRequest, ReadLoop } from './read-loop.js';

/** How many property reads a tree has in flight, so that a large tree stays well under a system bus's limit of 128. */
const MAX_READS = 32;

/** The reply to `GetManagedObjects`. */
export type ObjectsByPath = Readonly<Record<string, ManagedObject>>;

/** Receives the states of a tree. */
export interface TreeView {
  /** With a definition, only that interface is mirrored. */
  readonly definition: InterfaceDefinition | undefined;
  snapshot(objects: ObjectsByPath): void;
  /** An interface has new `values`, which must be copied to be kept, or `undefined` if it was removed. */
  update(path: string, name: string, values: Variants | undefined, changed: readonly string[]): void;
}

/** Mirrors the objects of an ObjectManager, with an `InterfaceMirror` for each of their interfaces. */
export class TreeMirror implements Mirror {
  readonly #follower: OwnerFollower;
  readonly #view: TreeView;
  readonly #loop: ReadLoop;
  readonly #readLimit = new Semaphore(MAX_READS);
  /** The mirrors by path, then by interface name. */
  readonly #objects = new Map<string, Map<string, InterfaceMirror>>();
  /**
   * Exists while `GetManagedObjects` is awaited, and has the latest addition or removal of each interface. A service
   * that builds its reply slowly may have missed those, so they are applied after the reply. An addition is skipped if
   * the reply already has that interface.
   */
  #changesDuringLoad: Map<string, [path: string, name: string, added: Variants | undefined]> | undefined;
  #isStale = true;
  #hasEmitted = false;

  constructor(follower: OwnerFollower, view: TreeView) {
    this.#follower = follower;
    this.#view = view;
    this.#loop = new ReadLoop(follower, () => this.#nextRead());
  }

  start(): void {
    this.#loop.wake();
  }

  handleSignal(signal: Message): void {
    if (signal.interface === PROPERTIES_CHANGED.interface) return this.#handlePropertiesChanged(signal);
    const { remote } = this.#follower;
    // Some services announce an object from its own path. Any other path below ours belongs to another ObjectManager.
    if (signal.path !== remote.path && signal.path !== signal.body[0]) return;
    const change = parseObjectChange(remote, signal);
    if (change === undefined) {
      this.#isStale = true;
      return this.#loop.wake();
    }
    for (const name of change.removed) this.#remove(change.path, name);
    for (const [name, values] of Object.entries(change.added)) this.#add(change.path, name, values);
  }

  close(): void {
    this.#loop.stop();
    this.#clear();
    if (this.#hasEmitted) this.#view.snapshot({});
  }

  #handlePropertiesChanged(signal: Message): void {
    const { remote } = this.#follower;
    const { path = '', body } = signal;
    const [name] = body;
    const object = this.#objects.get(path);
    if (typeof name !== 'string') return applyPropertiesChanged(remote, signal, [...(object?.values() ?? [])]);
    // Until the tree has arrived, any object may turn out to be in it.
    const mirror = this.#changesDuringLoad ? this.#ensureMirror(path, name) : object?.get(name);
    if (mirror !== undefined) applyPropertiesChanged(remote, signal, [mirror]);
  }

  #nextRead(): ReadRequest | undefined {
    const isRetry = this.#changesDuringLoad !== undefined;
    if (!this.#isStale && !isRetry) return undefined;
    this.#clear();
    this.#isStale = false;
    this.#changesDuringLoad = new Map();
    const call = standardCall(this.#follower.remote, ObjectManager, 'GetManagedObjects');
    return { call, onReply: (objects: ObjectsByPath) => this.#load(objects) };
  }

  #load(objects: ObjectsByPath): void {
    for (const [path, object] of Object.entries(objects)) {
      for (const [name, values] of Object.entries(object)) this.#ensureMirror(path, name)?.replaceAll(values, OLDEST);
    }
    const deferred = this.#changesDuringLoad;
    this.#changesDuringLoad = undefined;
    this.#hasEmitted = true;
    this.#follower.hasHadState = true;
    this.#view.snapshot(objects);
    for (const [path, object] of this.#objects) {
      for (const [name, { isLoaded }] of object)
        if (!isLoaded && !deferred?.has(`${path} ${name}`)) this.#deleteMirror(path, name);
    }
    for (const [path, name, added] of deferred?.values() ?? []) {
      if (added === undefined) this.#remove(path, name);
      else if (!this.#objects.get(path)?.get(name)?.isLoaded) this.#ensureMirror(path, name)?.applyAdded(added, OLDEST);
    }
  }

  #add(path: string, name: string, values: Variants): void {
    if (this.#changesDuringLoad) this.#changesDuringLoad.set(`${path} ${name}`, [path, name, values]);
    else this.#ensureMirror(path, name)?.applyAdded(values);
  }

  #remove(path: string, name: string): void {
    if (this.#changesDuringLoad) {
      this.#changesDuringLoad.set(`${path} ${name}`, [path, name, undefined]);
      // If the interface is added again, the reply may still have its values from before the removal.
      this.#ensureMirror(path, name)?.invalidateAll();
    } else if (this.#objects.get(path)?.has(name)) {
      this.#deleteMirror(path, name);
      this.#view.update(path, name, undefined, []);
    }
  }

  /** Finds or makes an interface's mirror, unless the view does not want that interface or the tree is closed. */
  #ensureMirror(path: string, name: string): InterfaceMirror | undefined {
    const { definition } = this.#view;
    if (this.#loop.isStopped || (definition !== undefined && name !== definition.name)) return undefined;
    const onState = (values: Variants, changed: readonly string[]): void => {
      if (this.#changesDuringLoad === undefined) this.#view.update(path, name, values, changed);
    };
    const options = { path, interface: name, definition, onState, readLimit: this.#readLimit };
    const object = this.#objects.get(path) ?? new Map<string, InterfaceMirror>();
    const mirror = object.get(name) ?? new InterfaceMirror(this.#follower, options);
    this.#objects.set(path, object.set(name, mirror));
    return mirror;
  }

  #deleteMirror(path: string, name: string): void {
    const object = this.#objects.get(path);
    object?.get(name)?.close();
    object?.delete(name);
    if (object?.size === 0) this.#objects.delete(path);
  }

  #clear(): void {
    for (const object of this.#objects.values()) for (const mirror of object.values()) mirror.close();
    this.#objects.clear();
  }
}
