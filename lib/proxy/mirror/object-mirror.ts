import { getOwn } from '../../base/plain-object.js';
import type { Sink } from '../../streams/stream.js';
import type { Message } from '../../wire/message.js';
import { copyValue } from '../../wire/unwrap.js';
import type { Remote } from '../remote.js';
import { applyPropertiesChanged, OBJECTS_CHANGED, parseObjectChange, PROPERTIES_CHANGED } from './change-signals.js';
import { InterfaceMirror, type MirrorOptions } from './interface-mirror.js';
import { type Mirror, OwnerFollower } from './owner-follower.js';

/** Mirrors one interface of one object, and starts afresh when an ObjectManager removes the object. */
export class ObjectMirror implements Mirror {
  properties: InterfaceMirror;
  readonly #follower: OwnerFollower;
  readonly #options: MirrorOptions;

  constructor(follower: OwnerFollower, options: MirrorOptions) {
    this.#follower = follower;
    this.#options = options;
    this.properties = new InterfaceMirror(follower, options);
  }

  start(): void {
    this.properties.read();
  }

  handleSignal(signal: Message): void {
    // A cache keeps a copy of the values, because another subscriber of the same message may modify them.
    const own = this.#options.onState ? signal : { ...signal, body: copyValue(signal.body) };
    if (signal.interface === PROPERTIES_CHANGED.interface) this.#handlePropertiesChanged(own);
    else if (signal.body[0] === this.#options.path) this.#handleObjectChange(own);
  }

  close(): void {
    this.properties.close();
  }

  #handlePropertiesChanged(signal: Message): void {
    const [name] = signal.body;
    if (typeof name === 'string' && name !== this.#options.interface) return;
    applyPropertiesChanged(this.#follower.remote, signal, [this.properties]);
    // The signal shows that the object exists, so a first read that has failed is worth repeating now.
    if (!this.properties.isLoaded) this.properties.read();
  }

  #handleObjectChange(signal: Message): void {
    const change = parseObjectChange(this.#follower.remote, signal);
    // A malformed signal counts as an addition without values, which makes the mirror read them.
    const added = change === undefined ? {} : getOwn(change.added, this.#options.interface);
    if (added !== undefined) {
      this.properties.applyAdded(added);
    } else if (change?.removed.includes(this.#options.interface)) {
      this.properties.close();
      this.properties = new InterfaceMirror(this.#follower, this.#options);
    }
  }
}

/** Mirrors one interface of a remote object until the sink ends, through every owner of the name. */
export function mirrorObject(remote: Remote, sink: Sink<never>, options: MirrorOptions): OwnerFollower<ObjectMirror> {
  const { path } = remote;
  // The first rule has no `arg0` for the interface, so that all watches of an object share it. The second matches the
  // object in `arg0path` and has no `path`, because the ObjectManager could be at any path.
  return new OwnerFollower(remote, sink, (follower) => new ObjectMirror(follower, options)).follow([
    { path, ...PROPERTIES_CHANGED },
    { argPaths: { 0: path }, ...OBJECTS_CHANGED },
  ]);
}
