import { startServiceCall } from '../../calls/call.js';
import { standardError } from '../../base/standard-errors.js';
import type { SocketState } from '../../connection/socket-state.js';
import type { MatchRuleFields } from '../../match/rule-fields.js';
import type { OwnerWatcher } from '../../routing/name-owners.js';
import type { RuleListener } from '../../routing/rule-group.js';
import type { Sink } from '../../streams/stream.js';
import type { Message } from '../../wire/message.js';
import { canChangeOwner, isUniqueName } from '../../wire/names.js';
import { type Remote, ruleFrom } from '../remote.js';

/** A local copy of what one owner of a name exports. It is closed when that owner loses the name. */
export interface Mirror {
  /** Makes the first read. */
  start(): void;
  handleSignal(signal: Message): void;
  close(): void;
}

/**
 * Keeps a mirror of a service for one subscriber, and replaces the mirror whenever the name's owner changes. The
 * follower is its own listener and watcher, which saves closures in a program with thousands of watches.
 */
export class OwnerFollower<M extends Mirror = Mirror> implements RuleListener, OwnerWatcher {
  readonly remote: Remote;
  /** The mirror of the current owner, if there is an owner. */
  mirror: M | undefined;
  /**
   * Whether a read has succeeded, with any owner. That shows that the target and the definition are correct, so a later
   * failed read is retried and does not error the stream.
   */
  hasHadState = false;
  readonly #sink: Sink<never>;
  readonly #createMirror: (follower: OwnerFollower) => M;
  /** How many times the owner, or the lack of one, has been reported. */
  #reports = 0;
  #unconfirmedRules = 0;
  #mayStartService = false;

  constructor(remote: Remote, sink: Sink<never>, createMirror: (follower: OwnerFollower) => M) {
    this.remote = remote;
    this.#sink = sink;
    this.#createMirror = createMirror;
  }

  /** Whether the owner was there at the start. An owner that came later may not have exported its objects yet. */
  get isInitialOwner(): boolean {
    return this.#reports === 1;
  }

  /** Follows until the sink ends. The rules are sent ahead of the first read, so no change can fall between the two. */
  follow(rules: readonly MatchRuleFields[]): this {
    const { subscriptions, currentSocket } = this.remote.handle.connection;
    this.#unconfirmedRules = rules.length;
    for (const rule of rules) this.#sink.add(subscriptions.add(ruleFrom(this.remote, rule), this));
    this.#sink.add(currentSocket.follow((socketState) => this.#watchOwner(socketState)));
    this.#sink.add(() => this.#closeMirror());
    return this;
  }

  /** Called by `Subscriptions` when the bus has confirmed one of the rules. */
  ready(): void {
    this.#unconfirmedRules--;
    if (this.#unconfirmedRules === 0) this.#sink.ready();
  }

  /** Called by `Subscriptions` with each signal that matches one of the rules. */
  next(signal: Message): void {
    this.mirror?.handleSignal(signal);
  }

  /** Errors the subscriber, which ends the following. */
  error(error: unknown): void {
    this.#sink.error(error);
  }

  /** Called by `NameOwners` with the name's owner, and again at each change. */
  changed(owner: string | undefined): void {
    const { destination = '', handle } = this.remote;
    const startsService = this.#mayStartService && owner === undefined;
    this.#mayStartService = false;
    this.#replaceMirror(owner !== undefined);
    if (startsService) handle.connection.currentSocket.value?.callWithoutReply(startServiceCall(destination));
    if (owner === undefined && isUniqueName(destination))
      this.error(standardError('ServiceUnknown', `${destination} has left the bus`));
  }

  /** Called by `NameOwners` if the owner cannot be followed. */
  failed(error: unknown): void {
    this.error(error);
  }

  /** Runs for each new socket, and with `undefined` between two sockets. Returns the function that stops watching. */
  #watchOwner(socketState: SocketState | undefined): (() => void) | undefined {
    const { destination, options } = this.remote;
    if (socketState === undefined || socketState.peer !== undefined || destination === undefined) {
      // A direct peer counts as the owner for as long as its socket lasts.
      this.#replaceMirror(socketState !== undefined);
      return undefined;
    }
    // Each new bus is asked once to start the service. If the bus cannot, we wait for someone else to start it.
    this.#mayStartService = options.autoStart !== false && canChangeOwner(destination);
    return socketState.owners.watch(destination, this);
  }

  #replaceMirror(hasOwner: boolean): void {
    this.#reports++;
    this.#closeMirror();
    if (!hasOwner || this.#sink.isClosed) return;
    this.mirror = this.#createMirror(this);
    this.mirror.start();
  }

  #closeMirror(): void {
    const { mirror } = this;
    // Closing can emit a last state, and the subscriber may react by unsubscribing, which leads here again.
    this.mirror = undefined;
    mirror?.close();
  }
}
