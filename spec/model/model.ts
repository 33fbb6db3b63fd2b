import { expect } from 'chai';

/** The well-known names that the two services pass between them. */
export const NAMES = ['org.example.N0', 'org.example.N1'];

/** Whether a rule matches a signal, decided without the library. `sender` is one of `NAMES`, or a service's index. */
function matches({ sender, path, pathNamespace, member, args }, signal) {
  return (
    (sender === undefined || sender === signal.from || signal.names.includes(sender)) &&
    (path === undefined || path === signal.path) &&
    (pathNamespace === undefined || `${signal.path}/`.startsWith(`${pathNamespace}/`)) &&
    (member === undefined || member === signal.member) &&
    (args === undefined || args[0] === signal.text)
  );
}

/**
 * Predicts what each subscription must receive, and how each call may end.
 *
 * Commands do not wait for one another, so a signal can race with a new subscription or with the loss of a socket.
 * Such a signal is allowed to arrive. Every other matching signal is required to arrive.
 */
export class Model {
  /** Whether the connection under test has lost its socket, and is not yet allowed to reconnect. */
  isDisconnected = false;
  /** For each of `NAMES`, the index of the service that owns it. */
  owners = [undefined, undefined];
  /** The value of each service's property `Level`. */
  levels = [0, 1];
  subscriptions = [];
  /** The calls since the last check. */
  calls = [];
  /** Every signal so far. A signal's id is its index here. */
  #signals = [];
  /** The signals since the last check, which may still be on their way. */
  #inFlight = [];

  subscribe(rule, handle) {
    const subscription = {
      rule,
      handle,
      allowed: new Set(this.#inFlight.filter((signal) => matches(rule, signal)).map(({ id }) => id)),
      required: new Set(),
      received: [],
      isActive: true,
      /** Whether the library has ever reported the subscription as ready. */
      isReady: false,
      /** Whether the rule is known to be on the bus now, so that no matching signal can be missed. */
      isOnBus: false,
      /** How the stream ended and should have ended: `'completion'`, an error's name, or `undefined` for not at all. */
      actualEnd: undefined,
      expectedEnd: undefined,
    };
    this.subscriptions.push(subscription);
    return subscription;
  }

  /** Pass `expectedEnd` if the library must end the stream, and leave it out if the subscriber unsubscribes. */
  unsubscribe(subscription, expectedEnd?) {
    if (!subscription.isActive) return;
    subscription.isActive = false;
    subscription.expectedEnd = expectedEnd;
    subscription.required.clear();
  }

  /**
   * Notes a signal and returns its id. `from` is a service's index, or `'self'` for the connection under test. A
   * connection's own signal cannot overtake its earlier subscriptions, so it is always required.
   */
  emit(from, fields) {
    const names = NAMES.filter((_, index) => this.owners[index] === from);
    const signal = { id: this.#signals.length, from, names, ...fields };
    this.#signals.push(signal);
    this.#inFlight.push(signal);
    for (const { rule, allowed, required, isOnBus, isActive } of this.subscriptions) {
      if (!isActive || !matches(rule, signal)) continue;
      allowed.add(signal.id);
      if (isOnBus || from === 'self') required.add(signal.id);
    }
    return signal.id;
  }

  loseSocket() {
    this.isDisconnected = true;
    for (const subscription of this.subscriptions) {
      subscription.isOnBus = false;
      subscription.required.clear();
    }
    for (const call of this.calls) call.allowedErrors.add('ConnectionClosedError');
  }

  changeOwner(index, owner) {
    this.owners[index] = owner;
    // A new subscription looks up the name's owner, and applies the answer to the signals that arrived before it.
    for (const signal of this.#inFlight.filter(({ from }) => from === owner)) {
      signal.names.push(NAMES[index]);
      for (const { rule, allowed, isOnBus } of this.subscriptions) {
        if (!isOnBus && matches(rule, signal)) allowed.add(signal.id);
      }
    }
    for (const call of this.calls) call.allowedErrors.add('ServiceUnknown');
  }

  /** Compares what happened since the last check with the prediction. Call it only when nothing is in flight. */
  check() {
    for (const subscription of this.subscriptions) {
      this.#checkSubscription(subscription);
      subscription.isOnBus = true;
      subscription.received.length = 0;
      subscription.allowed.clear();
      subscription.required.clear();
    }
    this.subscriptions = this.subscriptions.filter(({ isActive }) => isActive);
    this.#inFlight = [];
    for (const { expected, outcome, allowedErrors } of this.calls.splice(0)) {
      if (outcome !== expected && !allowedErrors.has(outcome))
        expect.fail(`a call ended with ${outcome}, not ${expected}`);
    }
  }

  #checkSubscription({ rule, received, allowed, required, actualEnd, expectedEnd }) {
    const fail = (problem) => expect.fail(`${problem}: ${JSON.stringify(rule)} received [${received}]`);
    // The bus keeps the order of each sender's signals, but not the order between senders.
    const isInOrder = (id, at) =>
      received.slice(0, at).every((earlier) => earlier < id || this.#signals[earlier].from !== this.#signals[id].from);
    if (!received.every(isInOrder)) fail('repeated or out of order');
    if (!received.every((id) => allowed.has(id))) fail('a signal that does not match');
    if (![...required].every((id) => received.includes(id))) fail(`missed one of [${[...required]}]`);
    if (actualEnd !== expectedEnd) fail(`ended with ${actualEnd}, not ${expectedEnd}`);
  }
}
