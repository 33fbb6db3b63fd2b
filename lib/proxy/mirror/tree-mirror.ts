import type { InterfaceDefinition } from '../../schema/definition.js';
import type { Variants } from '../../schema/property-values.js';
import { ObjectManager } from '../../schema/standard-interfaces.js';
import type { Message } from '../../wire/message.js';
import type { ManagedObject } from '../object-events.js';
import { standardCall } from '../remote.js';
import { InterfaceMirror } from './interface-mirror.js';
import { hearChanges, PROPERTIES_CHANGED, readObjectNews } from './change-signals.js';
import type { Owner } from './owner-follower.js';
import { ReadLoop } from './read-loop.js';

/** Takes the states of a tree. */
export interface TreeView {
  /** With one, only that interface is mirrored. */
  readonly definition: InterfaceDefinition | undefined;
  snapshot(objects: Readonly<Record<string, ManagedObject>>): void;
  /** An interface of an object has these properties now, which are only lent, or is gone. */
  update(path: string, name: string, values: Variants | undefined, changed: readonly string[]): void;
}

/** The objects of one owner's ObjectManager: a mirror for each of their interfaces. */
export class TreeMirror {
  readonly #owner: Owner;
  readonly #view: TreeView;
  readonly #loop: ReadLoop;
  readonly #objects = new Map<string, Map<string, InterfaceMirror>>();
  /**
   * While the tree is being read, what was last announced of each interface: its properties, or `undefined` for its
   * removal. A tree that the service built slowly may have missed that.
   */
  #early: Map<string, [path: string, name: string, values: Variants | undefined]> | undefined;
  #isStale = true;
  #wasShown = false;

  constructor(owner: Owner, view: TreeView) {
    this.#owner = owner;
    this.#view = view;
    this.#loop = new ReadLoop(owner, () => {
      if (!this.#isStale && this.#early === undefined) return undefined;
      this.#clear();
      [this.#isStale, this.#early] = [false, new Map()];
      const call = standardCall(owner.remote, ObjectManager, 'GetManagedObjects');
      return { call, done: (objects) => this.#load(objects as Record<string, ManagedObject>) };
    });
    this.#loop.wake();
    owner.lifetime.onEnd(() => {
      this.#clear();
      if (this.#wasShown) view.snapshot({});
    });
  }

  readonly hear = (signal: Message): void => {
    const { remote } = this.#owner;
    const { path = '', body } = signal;
    if (signal.interface === PROPERTIES_CHANGED.interface) {
      if (typeof body[0] !== 'string')
        return hearChanges(remote, signal, [...(this.#objects.get(path)?.values() ?? [])]);
      const mirror = this.#early ? this.#mirrorOf(path, body[0]) : this.#objects.get(path)?.get(body[0]);
      return mirror && hearChanges(remote, signal, [mirror]);
    }
    // Some services announce an object from its own path. Any other path below ours is that of another manager.
    if (path !== remote.path && path !== body[0]) return;
    const news = readObjectNews(remote, signal);
    if (news === undefined) {
      this.#isStale = true;
      return this.#loop.wake();
    }
    for (const name of news.removed) this.#announce(news.path, name, undefined);
    for (const [name, values] of Object.entries(news.added)) this.#announce(news.path, name, values);
  };

  #load(objects: Readonly<Record<string, ManagedObject>>): void {
    const early = this.#early;
    for (const [path, object] of Object.entries(objects)) {
      for (const [name, values] of Object.entries(object)) this.#mirrorOf(path, name)?.load(values);
    }
    [this.#early, this.#wasShown] = [undefined, true];
    this.#owner.noteState();
    this.#view.snapshot(objects);
    for (const [path, object] of this.#objects) {
      for (const [name, { isLoaded }] of object)
        if (!isLoaded && !early?.has(`${path} ${name}`)) this.#drop(path, name);
    }
    for (const [path, name, values] of early?.values() ?? []) {
      if (values === undefined) this.#announce(path, name, undefined);
      else if (!this.#objects.get(path)?.get(name)?.isLoaded) this.#mirrorOf(path, name)?.announce(values, true);
    }
  }

  #announce(path: string, name: string, values: Variants | undefined): void {
    if (this.#early !== undefined) {
      this.#early.set(`${path} ${name}`, [path, name, values]);
      // If it comes back, the tree may have it as it was before.
      if (values === undefined) this.#mirrorOf(path, name)?.hear({});
    } else if (values !== undefined) {
      this.#mirrorOf(path, name)?.announce(values);
    } else if (this.#objects.get(path)?.has(name)) {
      this.#drop(path, name);
      this.#view.update(path, name, undefined, []);
    }
  }

  /** It is made if there is none, unless the view has no use for it. */
  #mirrorOf(path: string, name: string): InterfaceMirror | undefined {
    const { definition } = this.#view;
    if (definition !== undefined && name !== definition.name) return undefined;
    const show = (values: Variants, changed: readonly string[]): void =>
      this.#early ? undefined : this.#view.update(path, name, values, changed);
    const object = this.#objects.get(path) ?? new Map<string, InterfaceMirror>();
    const mirror = object.get(name) ?? new InterfaceMirror(this.#owner, path, name, { definition, show });
    this.#objects.set(path, object.set(name, mirror));
    return mirror;
  }

  #clear(): void {
    for (const object of this.#objects.values()) for (const mirror of object.values()) mirror.close();
    this.#objects.clear();
  }

  #drop(path: string, name: string): void {
    const object = this.#objects.get(path);
    object?.get(name)?.close();
    if (object?.delete(name) === true && object.size === 0) this.#objects.delete(path);
  }
}
